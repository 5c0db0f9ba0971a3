"""Scoring one partition and writing its results, on whichever worker gets it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import IO, Any, Protocol, TypedDict

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from quakefolio.base import notes
from quakefolio.base.errors import listing
from quakefolio.base.renaming import kept_names
from quakefolio.exposure.locating.boundaries import Areas
from quakefolio.exposure.rows import Readable
from quakefolio.io.tables.table import Table
from quakefolio.io.write_csv import csv_header, csv_lines
from quakefolio.results.exports import flat
from quakefolio.results.geoparquet import ASSETS, BOUNDARY, GEOMETRY, open_writer
from quakefolio.results.sums import Grouping, add_sums, sum_scores
from quakefolio.risk.columns import ResultColumn
from quakefolio.risk.flags import FlagTally
from quakefolio.risk.result_columns import PartitionResult


class Scorer(Protocol):
    """What a job does to each partition. It is sent to the workers, so it must pickle."""

    @property
    def load(self) -> int:
        """Roughly how many times the memory of a plain asset each one takes."""

    @property
    def columns(self) -> Sequence[ResultColumn]:
        """The columns that it works out for each asset."""

    def score(self, assets: Table) -> PartitionResult: ...

    def finish(self, sums: pd.DataFrame) -> pd.DataFrame:
        """The sums to write: with the columns that follow from them, and without those that only served for that."""


def slices(whole: Table, rows: int, load: int) -> Iterator[Table]:
    """At most `rows` at a time, and fewer of assets that take `load` times the memory."""
    step = max(rows // load, min(rows, 2048))
    return (whole.slice(start, min(start + step, len(whole))) for start in range(0, len(whole), step))


def score_part(
    scorer: Scorer, part: Readable, rows: int, areas: Areas | None = None
) -> Iterator[tuple[Table, PartitionResult]]:
    """A part's assets and their results, at most `rows` at a time. Every job and `score` get their results here."""
    for batch in part.stream(rows):
        for assets in slices(batch, rows, scorer.load):
            scores = scorer.score(assets)
            if areas is not None:
                labels = areas.label(assets.numbers("lon"), assets.numbers("lat"))
                scores = replace(scores, columns=scores.columns.add_column(0, BOUNDARY, labels))
            yield assets, scores


@dataclass(frozen=True)
class GroupLabels:
    """The groups of assets, for a scorer that sums more than the result columns."""

    groups: Mapping[str, Grouping] = field(default_factory=dict)
    areas: Areas | None = None

    def of(self, assets: Table, results: pa.Table) -> list[pa.ChunkedArray]:
        """Each grouping's labels. `results` are the result columns that are known so far."""
        if self.areas is not None:
            results = results.add_column(0, BOUNDARY, self.areas.label(assets.numbers("lon"), assets.numbers("lat")))

        def column(source: int | str) -> pa.ChunkedArray:
            return assets.given[source] if isinstance(source, int) else results[source]

        return [grouping.labels(column) for grouping in self.groups.values()]


def working_tables(work: Path, stem: str) -> Iterator[pa.Table]:
    """What the partitions gave as `working` tables under that name."""
    for path in sorted((work / stem).iterdir()):
        with pa.OSFile(str(path)) as file:
            yield pa.ipc.open_file(file).read_all()


class PartitionRecord(TypedDict):
    """What a finished partition leaves beside its files."""

    tables: list[str]
    exposure_columns: list[str]
    flags: dict[str, Any]
    """The fields of its `FlagTally`."""
    non_ascii: list[str]
    """The tables whose CSV lines need a byte-order mark."""
    notes: dict[str, list[str]]
    files: dict[str, int]
    """The size of each file that it wrote."""
    resumed: bool


@dataclass(frozen=True)
class Partitions:
    """How a job's partitions are scored, and where they are written."""

    scorer: Scorer
    work: Path
    rows: int
    group_by: Sequence[Grouping]
    areas: Areas | None
    as_csv: bool = False
    """Whether each partition also writes its lines of the CSV files."""

    def scored(self, part: Readable) -> Iterator[tuple[pa.Table, PartitionResult]]:
        """The part's rows of results, a bounded number at a time."""
        for assets, scores in score_part(self.scorer, part, self.rows, self.areas):
            yield _joined(assets, scores.columns), scores

    def table_path(self, stem: str, index: int) -> Path:
        return self.work / stem / f"part-{index:06d}.parquet"

    def csv_path(self, stem: str, index: int) -> Path:
        return self.work / "csv" / f"{stem}-{index}.csv"

    def sums_path(self, index: int, group: int) -> Path:
        """Group 0 is the whole partition, and the others follow `group_by`."""
        return self.work / "sums" / f"{index}-{group}.arrow"

    def finished(self, index: int) -> PartitionRecord | None:
        """The partition's record, if all that it wrote is there."""
        try:
            record = json.loads((self.work / f"{index}.json").read_bytes())
            whole = all((self.work / name).stat().st_size == size for name, size in record["files"].items())
        except (OSError, ValueError):
            return None
        return record if whole else None


def input_names(given: Sequence[str], added: Sequence[str]) -> list[str]:
    """The names of the exposure's columns beside the results."""
    names = kept_names(given, added)
    if moved := [f"{name!r} as {kept!r}" for name, kept in zip(given, names, strict=True) if name != kept]:
        notes.assume(f"The exposure's columns that are named like a result are kept: {listing(moved, 3)}.")
    return names


def _joined(assets: Table, added: pa.Table) -> pa.Table:
    """The input's columns, the results, then the geometry."""
    given = assets.given.drop_columns(GEOMETRY)
    names = input_names(given.column_names, added.column_names)
    return pa.table([*given.columns, *added.columns, assets.given[GEOMETRY]], [*names, *added.column_names, GEOMETRY])


class _PartitionFiles(ExitStack):
    """The open files of one partition: Parquet for each table, and its CSV lines if the job wants them."""

    def __init__(self, job: Partitions, index: int) -> None:
        super().__init__()
        self._job = job
        self._index = index
        self._csv: dict[str, IO[bytes]] = {}
        self.parquet: dict[str, pq.ParquetWriter] = {}
        self.paths: list[Path] = []
        self.non_ascii: set[str] = set()

    def write(self, stem: str, table: pa.Table) -> None:
        if stem not in self.parquet:
            path = self.new_path(self._job.table_path(stem, self._index))
            self.parquet[stem] = self.enter_context(open_writer(path, table.schema))
        self.parquet[stem].write_table(table)
        if self._job.as_csv:
            self._write_csv(stem, flat(table))

    def _write_csv(self, stem: str, table: pa.Table) -> None:
        pieces = csv_lines(table)
        if stem not in self._csv:
            self._csv[stem] = self.enter_context(self.new_path(self._job.csv_path(stem, self._index)).open("wb"))
            if self._index == 0:
                pieces = chain([csv_header(table.column_names)], pieces)
        for piece in pieces:
            self._csv[stem].write(piece)
            if not piece.isascii():
                self.non_ascii.add(stem)

    def keep(self, stem: str, table: pa.Table) -> None:
        path = self.new_path(self._job.work / stem / f"{self._index:06d}-{len(self.paths):06d}.arrow")
        with pa.ipc.new_file(path, table.schema) as writer:
            writer.write_table(table)

    def new_path(self, path: Path) -> Path:
        path.parent.mkdir(exist_ok=True)
        self.paths.append(path)
        return path


def tally_flags(scores: PartitionResult) -> FlagTally:
    """The flags of some assets, with the annual loss or the loss in a scenario that they touch."""
    amounts = scores.amounts
    loss = amounts.get("eal", amounts.get("loss"))
    return FlagTally.of(scores.flags, amounts.get("value"), loss, amounts.get("extrapolated_eal"))


def write_partition(job: Partitions, item: tuple[int, Readable]) -> PartitionRecord:
    """Write the partition's tables and sums, then the record that marks it finished."""
    index, part = item
    if record := job.finished(index):
        notes.Notes(**record["notes"]).replay()
        record["resumed"] = True
        return record

    sums: list[list[pa.Table]] = [[] for _ in range(1 + len(job.group_by))]
    flags = FlagTally()
    with notes.collect() as noted, _PartitionFiles(job, index) as files:
        for results, scores in job.scored(part):
            for stem, table in {ASSETS: results, **scores.tables}.items():
                files.write(stem, table)
            for stem, table in scores.working.items():
                files.keep(stem, table)
            grouped = (grouping.labels(results.column) for grouping in job.group_by)
            for summed, labels in zip(sums, [None, *grouped], strict=True):
                summed.append(sum_scores(scores, labels))
            flags += tally_flags(scores)
            exposure_columns = results.column_names[: -scores.columns.num_columns - 1]

    for group, summed in enumerate(sums):
        with pa.ipc.new_file(files.new_path(job.sums_path(index, group)), summed[0].schema) as writer:
            writer.write_table(add_sums(summed))
    record = PartitionRecord(
        tables=list(files.parquet),
        exposure_columns=exposure_columns,
        flags=asdict(flags),
        non_ascii=sorted(files.non_ascii),
        notes=asdict(noted),
        files={file.relative_to(job.work).as_posix(): file.stat().st_size for file in files.paths},
        resumed=False,
    )
    (job.work / f"{index}.json").write_text(json.dumps(record))
    return record


def read_sums(job: Partitions, parts: int, group: int) -> pa.Table:
    """One grouping's sums over the whole portfolio."""
    pending: list[pa.Table] = []
    for index in range(parts):
        with pa.OSFile(str(job.sums_path(index, group))) as file:
            pending.append(pa.ipc.open_file(file).read_all())
        if len(pending) == 16:
            pending = [add_sums(pending)]
    return add_sums(pending)
