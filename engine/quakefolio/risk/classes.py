"""Risk classes, A+ to G. The scales are tentative, and a job can replace each."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated

import numpy as np
import pyarrow as pa
from pydantic import AfterValidator

from quakefolio.base.options import Options
from quakefolio.kernels.compile import frozen
from quakefolio.kernels.grouping import bounds_exceeded

CLASSES = ("A+", "A", "B", "C", "D", "E", "F", "G")
NO_CLASS = -1
"""Below every class's code, so that the worse of two is their maximum."""
_DEATHS_IN_COLLAPSE = 0.1
"""The share of its occupants that a collapse is taken to kill."""
_NAMES = pa.array([None, *CLASSES], pa.string())


def _rising(bounds: tuple[float, ...]) -> tuple[float, ...]:
    if len(bounds) != len(CLASSES) - 1 or any(a >= b for a, b in pairwise((0, *bounds))):
        raise ValueError("give seven positive, rising upper bounds, for the classes A+ to F")
    return bounds


def _log_spaced(first: float) -> tuple[float, ...]:
    return tuple(np.geomspace(first, 1 / 50, len(CLASSES) - 1).tolist())


Bounds = Annotated[tuple[float, ...], AfterValidator(_rising)]


class Scales(Options):
    """Inclusive upper bounds of A+ to F: on EAL/value for `loss`, and on the annual rate for the others."""

    loss: Bounds = (0.005, 0.01, 0.015, 0.025, 0.035, 0.045, 0.075)  # Sismabonus, DM 65/2017
    life_safety: Bounds = _log_spaced(1e-4)  # these three are Fig. 7 of O'Reilly and Calvi 2021
    property_loss: Bounds = _log_spaced(2e-4)
    functional_loss: Bounds = _log_spaced(5e-4)

    @property
    def individual_risk(self) -> tuple[float, ...]:
        """The life-safety scale, as an occupant's annual risk of death."""
        return tuple(bound * _DEATHS_IN_COLLAPSE for bound in self.life_safety)

    def classify(self, scale: str, values: np.ndarray, if_unknown: int = NO_CLASS) -> np.ndarray:
        """Indices into CLASSES, and `if_unknown` for NaN."""
        codes = np.empty(np.shape(values), np.int8)
        bounds_exceeded(frozen(np.ravel(values)), tuple(map(float, getattr(self, scale))), if_unknown, codes.ravel())
        return codes

    def of_component(self, risk_types: tuple[str, ...], mafe: np.ndarray) -> np.ndarray:
        """The worst class over a component's states; `mafe` is (state, asset)."""
        return np.max([self.classify(scale, rate) for scale, rate in zip(risk_types, mafe, strict=True)], axis=0)

    def of_building(
        self, collapse_rate: np.ndarray | None, individual_risk: np.ndarray | None, loss_ratio: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The loss, safety and risk classes. `loss_ratio` is NaN where it is unknown.

        Safety is rated by the rate of the structure's most severe state, or without one by `individual_risk`.
        """
        loss = self.classify("loss", loss_ratio)
        if collapse_rate is not None:
            # A building that is already in its worst state has no rate, and is as unsafe as can be.
            safety = self.classify("life_safety", collapse_rate, if_unknown=CLASSES.index("G"))
        elif individual_risk is not None:
            safety = self.classify("individual_risk", individual_risk)
        else:
            safety = np.full_like(loss, NO_CLASS)
        return {"loss_class": loss, "safety_class": safety, "risk_class": np.maximum(loss, safety)}


def without_former_defaults(recorded: Mapping[str, Sequence[float]]) -> dict[str, Sequence[float]]:
    """The scales that results of the first method record, less two that were only its defaults and were wrong."""
    return {
        scale: bounds
        for scale, bounds in recorded.items()
        if scale not in ("property_loss", "functional_loss") or not np.allclose(bounds, _log_spaced(1e-3), atol=0)
    }


def class_name(classed: int, safety_unrated: int) -> str:
    """What to call the class of some assets. It is only a loss class if the safety of none of them is rated."""
    return "loss class" if 0 < classed == safety_unrated else "risk class"


def class_texts(codes: np.ndarray) -> pa.Array:
    return _NAMES.take(codes + 1)
