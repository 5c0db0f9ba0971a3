"""Sampled losses: their means, their spread and correlation, and that nothing but the seed changes them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from quakefolio.jobs.events.losses import sampled
from quakefolio.kernels.events.draws import correlate, rekeyed, uniforms
from support.event_sets import IM, SITES, fields, portfolio, vulnerability_file

INSURED = portfolio(deductible=3e4, limit=2e5)


def assert_converges(events, columns, **job):
    exact, drawn = events(**job), events(samples=4000, correlation=0.3, **job)
    for name in columns:
        assert_allclose(drawn.assets[name], exact.assets[name], rtol=0.04)
        assert drawn.assets[name].sum() == pytest.approx(exact.assets[name].sum(), rel=0.012)
    means, table = exact.table("event_losses"), drawn.table("event_losses")
    for name in ("loss", "insured_loss"):
        assert (abs(table[name] - means[name]) <= 4.5 * table[f"{name}_sd"] / np.sqrt(4000) + 100).all()


def test_the_means_of_a_damaged_blend_converge(events):
    mapping = pd.DataFrame({"taxonomy": "mixed", "conversion": ["PB", "SB"], "weight": [0.3, 0.7]})
    assets = INSURED.assign(typology="mixed", from_state=["none", "DS1"] * 6)
    assert_converges(events, ["eal", "insured_eal", "mafe_DS2"], exposure=assets, mapping=mapping)


@pytest.mark.parametrize("contents_im", ["PGA", "SA(1.0)"])
def test_the_means_of_several_functions_converge(events, tmp_path, contents_im):
    models = [
        vulnerability_file(tmp_path / "s.xml", [0.1, 0.4, 1.2], [0.02, 0.2, 0.8], [1.5, 0.8, 0.2]),
        vulnerability_file(tmp_path / "c.xml", [0.15, 1], [0.05, 0.5], [1, 0.5], "LN", "contents", contents_im),
        vulnerability_file(tmp_path / "o.xml", [0.2, 2], [0.001, 0.05], [0, 0], "LN", "occupants"),
    ]
    shaking = fields(im="PGA")
    shaking = pd.concat([shaking, shaking.assign(im="SA(1.0)", intensity=shaking.intensity**0.8)])
    assets = INSURED.rename(columns={"value": "structural"}).assign(typology="V", contents=2e5, occupants=10)
    columns = ["eal", "eal_contents", "insured_eal", "fatalities"]
    assert_converges(events, columns, fields=shaking, exposure=assets, models=models)


@pytest.mark.parametrize("correlation", [0, 0.4, 1])
def test_assets_share_a_gaussian_copula(events, correlation):
    """Two assets at their median both fail with the probability ¼ + arcsin(ρ)/2π."""
    models = pd.DataFrame({"typology": ["T"], "state": "lost", "im": IM, "median": 0.5, "beta": 0.4, "loss_ratio": 1.0})
    shaking = SITES[:2].assign(event_id=7, im=IM, intensity=0.5).drop(columns="site_id")
    job = {"fields": shaking, "exposure": portfolio(2, typology="T", value=1.0), "models": models, "scenario": True}
    row = events(**job, catalogue_years=None, samples=40_000, correlation=correlation).table("range").iloc[0]
    assert row["mean"] == pytest.approx(1, abs=0.015)
    assert row["sd"] ** 2 == pytest.approx(0.5 + np.arcsin(correlation) / np.pi, abs=0.01)


def test_a_function_is_sampled_from_its_distribution(events, tmp_path):
    models = vulnerability_file(tmp_path / "v.xml", [0.1, 1], [0.1, 0.4], [1.1, 0.5])
    shaking = SITES[:1].assign(event_id=7, im="PGA", intensity=0.4).drop(columns="site_id")
    job = {"fields": shaking, "exposure": portfolio(1, typology="V", value=1.0), "models": models, "scenario": True}
    row = events(**job, catalogue_years=None, samples=50_000).table("range").iloc[0]
    size = 0.8 / (0.2 * 0.9**2) - 1
    beta = stats.beta(0.2 * size, 0.8 * size)
    assert_allclose(row[["mean", "sd", "p95"]].astype(float), [0.2, 0.18, beta.ppf(0.95)], rtol=0.02)


def test_the_draws_are_uniform_and_independent():
    events, assets = (rekeyed(np.arange(300, dtype=np.uint64), np.uint64(salt)) for salt in (1, 2**63))
    draws = uniforms(np.repeat(events, 300), np.tile(assets, 300), 3)
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    cube = draws.reshape(300, 300, 3)
    for axis in range(3):
        assert abs(np.corrcoef(cube.ravel(), np.roll(cube, 1, axis).ravel())[0, 1]) < 0.008
    shared, expected = draws[:1].copy(), stats.norm.cdf(0.6 * stats.norm.ppf(draws[:1]) + 0.8 * stats.norm.ppf(draws))
    correlate(draws, shared, np.zeros(len(draws), np.int64), 0.36)
    assert_allclose(draws, expected, rtol=1e-7)


def test_only_the_seed_changes_the_draws(events, monkeypatch):
    job = {"exposure": INSURED, "samples": 5, "correlation": 0.2, "group_by": "region"}
    monkeypatch.setattr(sampled, "_RUN_DRAWS", 400)
    first, second = events(**job, threads=1), events(**job, partition_rows=5, threads=3)
    for table in ("event_losses", "exceedance", "exceedance_by_region", "assets"):
        pd.testing.assert_frame_equal(first.table(table), second.table(table), check_exact=True)
    some = events(**job | {"exposure": INSURED[::-2]})
    assert_allclose(some.assets["eal"], first.assets["eal"][::-2], rtol=1e-13)
    assert not np.allclose(events(**job, seed=2).assets["eal"], first.assets["eal"])


@pytest.mark.parametrize("samples", [0, 5])
def test_an_interrupted_run_resumes(events, monkeypatch, tmp_path, samples):
    job = {"samples": samples, "partition_rows": 5, "group_by": "region"}
    monkeypatch.setattr(sampled, "_RUN_DRAWS", 400)
    whole = events(**job)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("quakefolio.pipeline.pipeline.judge", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        events(**job, output=tmp_path)
    resumed = events(**job, output=tmp_path, resume=True)
    assert resumed.summary["partitions"] == {"all": 3, "resumed": 3}
    assert not samples or resumed.summary["events"]["runs"]["resumed"] == whole.summary["events"]["runs"]["all"] > 1
    assert resumed.table("exceedance_by_region").equals(whole.table("exceedance_by_region"))
