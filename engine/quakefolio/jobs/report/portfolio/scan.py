"""One pass over a portfolio's assets, for what its sums do not hold: map cells, further groups, the riskiest assets."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quakefolio.base.errors import InputError
from quakefolio.io.tables.table import Table, counted_from
from quakefolio.jobs.report.portfolio.columns import WORST, PageColumns
from quakefolio.jobs.report.portfolio.working_sums import Additions, WorkingSums
from quakefolio.results import sums
from quakefolio.results.geoparquet import GEOMETRY, locations, read_batches
from quakefolio.results.map_cells import Grid
from quakefolio.results.results import Results
from quakefolio.risk.classes import CLASSES, NO_CLASS
from quakefolio.risk.flags import Status
from quakefolio.risk.values import ValueRules, Values

MOST_LABELS, MOST_POINTS, RANKED = 100_000, 3_000, 50
BY_CLASS = "class rank"
"""Orders assets by their class, and within a class by their risk."""
KNOWN, WEIGHT, WEIGHTED = "known ", "weight of ", "weighted "
"""Prefixes of the working sums of a column: how many assets have it, and the two parts of its mean."""
_TINY = 1e-290
"""Below this a ratio has lost its digits, and no longer tells what it was a ratio of."""

Codes = tuple[np.ndarray, pd.Index]
"""Each asset's position among some labels, and those labels."""
Labeller = Callable[["AssetBatch"], Codes]


class AssetBatch:
    """Some rows of the results, with their numbers as arrays. NaN is a number that is not known."""

    def __init__(self, table: pa.Table, columns: PageColumns) -> None:
        self.table, self._columns = table, columns
        self._ones = np.ones(len(table))
        self.lon, self.lat = locations(table)
        self.status = self._codes("status", list(Status.__members__))
        self.classes = self._codes("risk_class", CLASSES) if columns.class_count else None

    def _codes(self, name: str, texts: Sequence[str]) -> np.ndarray:
        codes, labels = sums.label_codes(self.table[name])
        return pc.index_in(labels, pa.array(texts)).fill_null(NO_CLASS).to_numpy().astype(np.int8)[codes]

    def _floats(self, name: str | None) -> np.ndarray:
        if name is not None:
            try:
                return self.table[name].cast(pa.float64(), safe=False).to_numpy()
            except pa.ArrowException:  # an input's column that is not numbers
                pass
        return np.full(len(self.table), np.nan)

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        columns = self._columns
        numbers = {name: self._floats(name) for name in (*columns.added, *columns.ratios, *columns.mapped)}
        numbers |= {name: self._floats(name) for name in columns.at_periods}
        numbers["count"] = _or(self._floats(columns.count), 1) if columns.count else self._ones
        numbers["value"] = self._whole_value()
        numbers["occupants"] = self._floats(columns.occupants)
        if WORST in columns.severe:  # rates never rise with the state
            numbers[WORST] = np.fmin.reduce([self._floats(name) for name in columns.main])
        if self.classes is not None and columns.class_count > 1:
            risk = next((numbers[name] for name in (*columns.severe, *columns.ratios)), np.zeros(len(self.table)))
            risk = _or(risk, 0)
            numbers[BY_CLASS] = np.where(self.classes == NO_CLASS, np.nan, self.classes + risk / (1 + risk))
        return numbers

    def _whole_value(self) -> np.ndarray:
        fields = {name: pa.chunked_array([self._floats(column)]) for name, column in self._columns.values.items()}
        try:
            return Values(Table("results", self.table, fields, {}, counted_from(1)), ValueRules(tuple(fields))).whole()
        except InputError:  # the first method did not check that the parts fit in the whole
            return self._floats(None)

    def _covered(self, total: str, ratio: str, exposed: str) -> np.ndarray:
        """The value or the occupants that each asset's `total` covers, which is that total over its `ratio`."""
        numbers = self.numbers
        if total not in numbers:
            return numbers[exposed] * (self.status == Status.ok)
        covered = np.where(np.isnan(numbers[total]), 0, numbers[exposed])
        return np.divide(numbers[total], numbers[ratio], out=covered, where=numbers[ratio] > _TINY)

    @cached_property
    def _totals(self) -> dict[str, np.ndarray]:
        """What groups add up, with 0 for an unknown number."""
        columns, numbers = self._columns, self.numbers
        added = {name: numbers[name] for name in ("count", "value", "occupants", *columns.added)}
        added["modelled_value"] = self._covered(columns.loss, columns.ratio, "value")
        if "insured_eal" in added:
            added["value_without_insured_loss"] = added["modelled_value"] * np.isnan(added["insured_eal"])
        added["modelled_occupants"] = self._covered("fatalities", "individual_risk", "occupants")
        amounts = {"assets": self._ones}
        for name, values in added.items():
            unknown = np.isnan(values)
            amounts[name] = np.where(unknown, 0, values) if unknown.any() else values
            amounts[KNOWN + name] = ~unknown if unknown.any() else self._ones
        amounts["assets_ok"] = self.status == Status.ok if self.status.any() else self._ones
        return amounts

    @cached_property
    def _means(self) -> dict[str, np.ndarray]:
        """The two parts of each mean over buildings."""
        columns, numbers, count = self._columns, self.numbers, self.numbers["count"]
        amounts = {}
        for name in dict.fromkeys([*columns.mapped, *columns.severe, *self._ratios_without_totals]):
            is_state = columns.ends_in_states and name in columns.main  # a state that a model lacks is never reached
            unknown = np.isnan(self._floats("p_none") if is_state else numbers[name])
            amounts[WEIGHT + name] = np.where(unknown, 0, count) if unknown.any() else count
            amounts[WEIGHTED + name] = _or(count * numbers[name], 0)
        return amounts

    @property
    def _ratios_without_totals(self) -> list[str]:
        """The ratios that are averaged over buildings, as there is no value or no occupants to weigh them by."""
        columns = self._columns
        totals = {columns.ratio: columns.loss, "rate_per_mille": "insured_eal", "individual_risk": "fatalities"}
        return [name for name in columns.ratios if totals.get(name) not in columns.added]

    def additions(self, codes: np.ndarray, labels: pd.Index, *, in_full: bool) -> Additions:
        """What the assets add to their labels' totals and, `in_full`, to the parts of the means and to the classes."""
        if not in_full:
            return Additions(codes, labels, self._totals)
        return Additions(codes, labels, self._totals | self._means, self.classes)

    def rows(self, rows: np.ndarray, texts: Mapping[str, str]) -> pd.DataFrame:
        """Some of the assets, with their numbers and the columns that `texts` names."""
        frame = {name: pd.Series(self.table[own].take(rows).to_pylist(), dtype=object) for name, own in texts.items()}
        numbers = self.numbers | {"lon": self.lon, "lat": self.lat}
        return pd.DataFrame(frame | {name: values[rows] for name, values in numbers.items()})


def _or(values: np.ndarray, default: float) -> np.ndarray:
    unknown = np.isnan(values)
    return np.where(unknown, default, values) if unknown.any() else values


def coded(labels: pa.ChunkedArray, spellings: Mapping[str, str] | None = None) -> Codes:
    """With `spellings`, the labels are text, and are spelled as the run's sums would have them."""
    codes, distinct = sums.label_codes(labels)
    if spellings is not None:
        merged, distinct = sums.label_codes(sums.respelled(pa.chunked_array([distinct]), spellings))
        codes = merged[codes]
    return codes, pd.Index(distinct.to_pylist(), dtype=object)


def by_status(batch: AssetBatch) -> Codes:
    return batch.status, pd.Index(list(Status.__members__))


def by_class(batch: AssetBatch) -> Codes:
    assert batch.classes is not None
    return batch.classes + 1, pd.Index(["no class", *CLASSES])


def by_cell(grid: Grid) -> Labeller:
    """The label of a cell is its number, and −1 is beyond the cells."""
    return lambda batch: (grid.cell(batch.lon, batch.lat) + 1, pd.RangeIndex(-1, grid.stride**2))


@dataclass(frozen=True)
class AssetScan:
    """What to take from the assets."""

    columns: PageColumns
    groupings: Mapping[str, Labeller]
    texts: Mapping[str, str]
    """The page's name of each column of labels → its name in the results."""
    wanted: Sequence[str] = ()
    """The ids of assets to keep whatever their risk."""

    @property
    def ranked_by(self) -> list[str]:
        columns = self.columns
        risks = [columns.loss, columns.ratio, "unusable", "fatalities", "individual_risk"]
        ranked_by = [*(name for name in risks if name in (*columns.added, *columns.ratios)), *columns.severe]
        if columns.class_count > 1:
            ranked_by.append(BY_CLASS)
        return ranked_by or columns.mapped[-1:] or ["count"]

    def run(self, results: Results) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
        """The working sums of each grouping, but for one of too many labels, and some of the assets.

        They are all the assets of a small portfolio. Otherwise they are the first by each of `ranked_by`, the first
        without a result, and those that are `wanted`.
        """
        groups = {name: WorkingSums() for name in self.groupings}
        assets = []
        for additions, some in self._scanned_batches(results):
            assets.append(some)
            for name, group in groups.items():
                group.add(additions[name])
            groups = {name: group for name, group in groups.items() if len(group.labels) <= MOST_LABELS}
        return {name: group.frame() for name, group in groups.items()}, pd.concat(assets, ignore_index=True)

    def _scanned_batches(self, results: Results) -> Iterator[tuple[dict[str, Additions], pd.DataFrame]]:
        """In order. One batch is made ready while another is read and added up."""
        columns = self.columns
        names = [GEOMETRY, columns.count, columns.occupants, *self.texts.values(), *columns.values.values()]
        names += [*columns.added, *columns.ratios, *columns.mapped, *columns.at_periods]
        names += columns.main if WORST in columns.severe else []
        names += ["p_none"] if columns.ends_in_states and columns.main else []
        pending: deque[Future] = deque()
        with ThreadPoolExecutor(1) as pool:
            for table in read_batches(results.path(), list(dict.fromkeys(filter(None, names)))):
                pending.append(pool.submit(self._scanned, table))
                if len(pending) > 1:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)

    def _scanned(self, table: pa.Table) -> tuple[dict[str, Additions], pd.DataFrame]:
        batch = AssetBatch(table, self.columns)
        totals = {
            name: batch.additions(*labeller(batch), in_full=labeller not in (by_status, by_class))
            for name, labeller in self.groupings.items()
        }
        if self.columns.totals["assets"] <= MOST_POINTS:
            return totals, batch.rows(np.arange(len(table)), self.texts)
        kept = [np.flatnonzero(batch.status != Status.ok)[:RANKED]]
        kept += [highest(batch.numbers[name]) for name in self.ranked_by]
        if self.wanted:
            kept.append(np.flatnonzero(pc.is_in(table["id"].cast(pa.string()), pa.array(self.wanted))))
        return totals, batch.rows(np.unique(np.concatenate(kept)), self.texts)


def _least_ranked(values: np.ndarray) -> float:
    return np.partition(values, -RANKED)[-RANKED] if len(values) >= RANKED else -np.inf


def highest(values: np.ndarray) -> np.ndarray:
    """The rows of the highest values that are known, RANKED at most. Ties go to the earlier row."""
    values = _or(values, -np.inf)
    contenders = values[values >= _least_ranked(values[::32])]  # a sample rules out most, and quickly
    least = _least_ranked(contenders)
    ties = np.flatnonzero(values == least) if least > -np.inf else np.array([], int)
    return np.concatenate([np.flatnonzero(values > least), ties])[:RANKED]
