"""The commonest layer at the speed of memory: one undamaged lognormal model on a grid of coefficients."""

from collections.abc import Sequence

import numpy as np

from quakefolio.hazard.curves import Coefficients
from quakefolio.kernels import grid
from quakefolio.kernels.compile import frozen
from quakefolio.models.curves import Lognormal
from quakefolio.models.model import LOSS_TYPES, Model
from quakefolio.pipeline.grid.layers import LayerValues
from quakefolio.pipeline.grid.tile import RatedSites
from quakefolio.risk.asset_models import AssetModels
from quakefolio.risk.branches import Branch
from quakefolio.risk.flags import Flag, FlagBits, flag_where
from quakefolio.risk.integrals import onset
from quakefolio.risk.rates import CROSSING_RATIO, UNDAMAGED
from quakefolio.risk.sites import Measure


def plain_model(models: AssetModels, branches: Sequence[Branch], sites: RatedSites) -> Model | None:
    """The asset's one model, if it has nothing else, and is of the kind that `rate_in_one_pass` takes."""
    model, *others = models.models()
    if others or len(branches) > 1 or models.start != UNDAMAGED or len(models.measures) > 1:
        return None
    if not model.states or model.loss_type not in LOSS_TYPES or not sites.sites[0].is_own(models.measures[0]):
        return None
    for curve, *other_directions in model.curves:
        if other_directions or not isinstance(curve, Lognormal) or curve.floor > 0 or curve.s_lim < np.inf:
            return None
    return model


def rate_in_one_pass(model: Model, sites: RatedSites, out: LayerValues) -> LayerValues | None:
    """What `rate_asset` gives, in the zeroed arrays of `out` where it has them.

    Returns None unless the hazard is coefficients and every rate is finite. `rate_asset` then says what is wrong.
    """
    curves = [curve for (curve,) in model.curves if isinstance(curve, Lognormal)]
    hazard = sites.sites[0].integrator(Measure.of(curves[0])).curves
    if not isinstance(hazard, Coefficients):
        return None
    size = len(hazard)
    values = {}

    def result(name: str, shape: int | tuple[int, int] = size, dtype: type = float) -> np.ndarray:
        values[name] = out[name] if name in out else np.zeros(shape, dtype)
        return values[name]

    medians = np.array([curve.median for curve in curves], float)
    betas = np.array([curve.beta for curve in curves], float)
    steps = np.zeros((2, len(curves)))
    ratios = [np.empty(0), np.empty(0)]
    by_state = {"eal_ratio": model.loss_ratios, "individual_risk": model.fatality_ratios}
    for index, (name, given) in enumerate(by_state.items()):
        if given:
            steps[index] = np.diff([0.0, *given])
            ratios[index] = result(name)
    crosses = np.zeros(size, bool)
    is_finite = grid.fragility_rates(
        (frozen(hazard.k0), frozen(hazard.k1), frozen(hazard.k2)),
        medians,
        betas,
        steps,
        CROSSING_RATIO,
        (np.empty(grid.BLOCK), np.empty(grid.BLOCK)),
        result("mafe", (len(curves), size)),
        (ratios[0], ratios[1]),
        crosses,
    )
    if not is_finite:
        return None

    result("extrapolated", dtype=np.float32)  # coefficients have no levels to be outside of
    flags = result("flags", dtype=FlagBits)
    if crosses.any():
        flags |= flag_where(crosses, Flag.crossing)
    lowest_onset = np.min(onset(Lognormal(curves[0].im, medians, betas)))
    if hazard.highest_peak > lowest_onset:
        flags |= flag_where(hazard.peak > lowest_onset, Flag.below_peak)
    return values
