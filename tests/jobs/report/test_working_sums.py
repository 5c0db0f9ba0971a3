import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quakefolio.jobs.report.portfolio.scan import RANKED, highest
from quakefolio.jobs.report.portfolio.working_sums import Additions, WorkingSums
from quakefolio.risk.classes import CLASSES

ASSET = st.tuples(st.sampled_from(["a", "b", "c", None]), st.integers(-1, 7), st.integers(0, 9), st.integers(0, 9))


@given(st.lists(st.tuples(st.lists(ASSET, min_size=1, max_size=6), st.booleans(), st.booleans()), min_size=1))
def test_sums_are_those_of_all_the_assets_whichever_amounts_are_one_array_in_a_batch(batches):
    sums, frames = WorkingSums(), []
    for rows, count_is_one, weight_is_count in batches:
        labels, classes, count, weight = (np.array(column, object) for column in zip(*rows, strict=True))
        amounts = {"assets": np.ones(len(rows))}
        amounts["count"] = amounts["assets"] if count_is_one else count.astype(float)
        amounts["weight"] = amounts["count"] if weight_is_count else weight.astype(float)
        distinct = list(dict.fromkeys(labels))
        codes = np.array([distinct.index(label) for label in labels])
        sums.add(Additions(codes, pd.Index(distinct, dtype=object), amounts, classes.astype(np.int8)))
        frames.append(pd.DataFrame({"label": [label or "blank" for label in labels], "class": classes, **amounts}))

    found, assets = sums.frame(), pd.concat(frames)
    found.index = found.index.fillna("blank")
    assert sorted(found.index) == sorted(set(assets["label"]))
    for label, own in assets.groupby("label"):
        expected = {name: own[name].sum() for name in amounts}
        for code, name in enumerate(CLASSES):
            expected |= {f"{of}_class_{name}": own.loc[own["class"] == code, of].sum() for of in ("assets", "count")}
        assert found.loc[label].to_dict() == expected


@pytest.mark.parametrize("size", [3, RANKED, 32 * RANKED, 10_000])
@pytest.mark.parametrize("distinct", [2, 300, 10**9])
def test_the_highest_are_those_of_a_stable_sort(size, distinct):
    random = np.random.default_rng(size)
    values = np.where(random.random(size) < 0.2, np.nan, random.integers(0, distinct, size))
    expected = pd.Series(values).dropna().sort_values(ascending=False, kind="stable").index[:RANKED]
    assert sorted(highest(values)) == sorted(expected)
