"""What one partition keeps for the next must be what the next would have worked out."""

import numpy as np
import pandas as pd
import pytest

from quakefolio.kernels import tabulated
from quakefolio.risk.annual import kept_integrals
from support.map_samples import LEVELS, RATES, by_quadrature, fragility, table

pytestmark = pytest.mark.filterwarnings("ignore::quakefolio.InputWarning")
LON = 13 + np.arange(6) / 20
MODELS = pd.concat([fragility("a", im="PGA"), fragility("b", im="PGA", median=[0.2, 0.5])])
SIZE, PARTITION = 48, 8


def curves(scale=1.0):
    """The rates at a site are those of the first, times its number."""
    at_site = {"lat": 42.0, "im": "PGA", "intensity": LEVELS}
    sites = enumerate(LON, 1)
    return pd.concat(
        pd.DataFrame({"lon": lon, **at_site, "return_period": 1 / (RATES * n * scale)}) for n, lon in sites
    )


def code_grid():
    grid = {"lon": LON, "lat": 42.0}
    for years in (30, 50, 72, 101, 140, 201, 475, 975, 2475):
        grid |= {f"T{years}ag": (1 + np.arange(6) / 5) * (years / 475) ** 0.4, f"T{years}F0": 2.5, f"T{years}Tc": 0.3}
    return pd.DataFrame(grid)


def portfolio(offset=0.0, **columns):
    random = np.random.default_rng(0)
    places = {"lon": random.choice(LON, SIZE) + offset, "lat": 42.0}
    return pd.DataFrame({**places, "typology": random.choice(["a", "b"], SIZE), "value": 1.0, **columns})


def test_each_site_and_curve_is_integrated_once_and_every_asset_gets_its_own(score, monkeypatch):
    integrated, kernel = [], tabulated.lognormal
    monkeypatch.setattr(tabulated, "lognormal", lambda *given: integrated.append(len(given[4])) or kernel(*given))
    assets = score(portfolio(), hazard=curves(), models=MODELS, partition_rows=PARTITION, threads=1).assets
    assert sum(integrated) <= 3 * len(LON)  # the typologies share their first curve
    at_first_site = assets["typology"].map({"a": by_quadrature(table, 0.8, 0.4), "b": by_quadrature(table, 0.5, 0.4)})
    number = 1 + np.searchsorted(LON, assets["lon"])
    assert assets["mafe_collapse"].to_numpy() == pytest.approx(number * at_first_site, rel=1e-8)


JOBS = {
    "between sites": (portfolio(0.01), {"hazard": curves(), "lookup": "inverse_distance"}),
    "a soil in each partition": (portfolio(soil=np.repeat(list("ACADAC"), PARTITION)), {"hazard": code_grid()}),
    "a slope in each": (portfolio(topography=np.repeat(["T1", "T4", "T1"], 2 * PARTITION)), {"hazard": code_grid()}),
    "mixed soils after one": (portfolio(soil=[*"A" * 24, *"AC" * 12]), {"hazard": code_grid()}),
    "amplified": (portfolio(amplification=np.repeat([1, 2, 1.5], 2 * PARTITION)), {"hazard": curves()}),
    "two branches": (portfolio(), {"hazard": [{"data": curves(n), "weight": 0.5} for n in (1, 3)]}),
    "their own models": (
        portfolio(im="PGA", median_collapse=np.linspace(0.2, 1, SIZE), beta_collapse=0.4).drop(columns="typology"),
        {"hazard": curves()},
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_results_are_those_of_keeping_nothing(score, monkeypatch, name):
    exposure, options = JOBS[name]
    kept = score(exposure, models=MODELS, partition_rows=PARTITION, **options).assets
    monkeypatch.setattr(kept_integrals, "_MOST_KEPT", 0)
    afresh = score(exposure, models=MODELS, partition_rows=PARTITION, **options).assets
    assert afresh["mafe_collapse"].nunique() >= len(LON)
    pd.testing.assert_frame_equal(kept, afresh, check_exact=True)
