import pytest

from quakefolio import InputError
from support import napoli
from support.napoli import assets, fragility

CASES = {
    "missing column": ({"exposure": assets(lat=None)}, ["exposure.csv", "lat"]),
    "missing measure": ({"hazard": napoli.hazard(im="PGA")}, ["hazard.csv", napoli.IM, "PGA", "'PB'"]),
    "unknown typology": ({"exposure": assets(2, typology=["PB", "PBX"])}, ["exposure.csv", "row 3", "PBX", "'PB'"]),
    "negative median": ({"models": fragility("PB", [-0.1, 0.5])}, ["models.csv", "row 2", "median"]),
    "negative value": ({"exposure": assets(2, value=[1, -1])}, ["exposure.csv", "row 3", "value"]),
    "duplicate ids": ({"exposure": assets(3, id=["x", "y", "x"])}, ["exposure.csv", "'x' (rows 2, 4)"]),
    "swapped axes": ({"exposure": assets(lon=napoli.LAT, lat=napoli.LON)}, ["exposure.csv", "swapped"]),
    "metres": ({"exposure": assets(lon=437000, lat=4522000)}, ["exposure.csv", "crs"]),
    "unknown group": ({"group-by": "typologies"}, ["typologies", "nearest"]),
    "soil off the code grid": ({"soil": "C"}, ["soil", "--amplification"]),
    "negative years": ({"years": "-1"}, ["years"]),
    "no such file": ({"hazard": "absent.csv"}, ["absent.csv"]),
    "divergent hazard": ({"hazard": napoli.hazard((1e-4, 2, -9))}, ["hazard.csv", "k2", "14.25"]),
}


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize("case", CASES)
def test_bad_input_is_named_and_nothing_is_written(cli, flags, tmp_path, command, case):
    inputs, words = CASES[case]
    output = ["-o", tmp_path / "out"] * (command == "run")
    outcome = cli(command, *flags(**{"exposure": assets()} | inputs), *output)
    assert outcome.status == 2
    assert [word for word in words if word not in outcome.err] == []
    assert not (tmp_path / "out").exists()


def test_duplicates_are_found_across_partitions(cli, flags, tmp_path):
    ids = [*range(999), 5]
    outcome = cli("run", *flags(assets(1000, id=ids)), "--partition-rows", 100, "-o", tmp_path / "out")
    assert outcome.status == 2
    assert "(rows 7, 1001)" in outcome.err


@pytest.mark.parametrize(
    ("ids", "rows"), [([1, 2, 2, 3], "2, 3"), ([1, 5, 3, 5], "2, 4"), ([1, 1, 2, 3], "1, 2"), ([3, 4, 1, 2], None)]
)
@pytest.mark.parametrize("spelt", [int, "è{}".format])
def test_ids_that_rise_within_each_partition_are_still_compared(score, ids, rows, spelt):
    ids = list(map(spelt, ids))
    if rows is None:
        assert score(assets(4, id=ids), partition_rows=2).assets.id.tolist() == ids
        return
    with pytest.raises(InputError, match=f"duplicate ids .*rows {rows}"):
        score(assets(4, id=ids), partition_rows=2)


def test_check_reports_every_problem_at_once(cli, flags):
    exposure = assets(3, id=["x", "y", "x"], typology=["PB", "hut", "PB"], value=[1, 2, -3])
    outcome = cli("check", *flags(exposure, hazard=napoli.hazard().drop(columns="k1")), "--group-by", "zone")
    assert outcome.status == 2
    assert [word for word in ("k1", "duplicate", "hut", "-3", "zone") if word not in outcome.err] == []


def test_check_passes_a_good_job_and_counts_what_it_would_leave(cli, flags):
    outcome = cli("check", *flags(assets(2, lon=[napoli.LON, 9])))
    assert outcome.status == 0
    assert "1 of 2 assets have no hazard" in outcome.err


def test_a_limit_with_very_many_digits_is_recorded_as_it_was_given(score):
    assert score(assets(), threads=10**30).summary["options"]["threads"] == 10**30
