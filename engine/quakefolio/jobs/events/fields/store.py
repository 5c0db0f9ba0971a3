"""Fields of any size, checked and sorted into blocks on disk, so that memory holds one block at a time.

A block has all the rows of some sites, for mean losses, or of some events, for sampled ones.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quakefolio.base import notes
from quakefolio.base.errors import InputError
from quakefolio.hazard.measures import is_acceleration
from quakefolio.jobs.events.fields.rows import FieldPart, plain_ids
from quakefolio.kernels.compile import frozen
from quakefolio.kernels.events.fields import order_by_key
from quakefolio.pipeline.workers import Workers

BLOCK_ROWS = 2**19
_MOST_G, _SHARE_ABOVE_MOST = 10, 1e-3
"""An untruncated ground-motion model passes this now and then, but not in so many rows."""
Key = Literal["site", "event"]


@dataclass(frozen=True)
class PartFile:
    """The rows of one part, saved as they came, with its own numbers for events and sites."""

    part: FieldPart
    folder: Path
    measures: Sequence[str]

    def load(self, name: str) -> np.ndarray:
        return np.load(self.folder / f"{name}.npy")

    def table(self, name: str) -> pa.Table:
        with pa.OSFile(str(self.folder / f"{name}.arrow")) as file:
            return pa.ipc.open_file(file).read_all()

    def intensities(self, measure: str, rows: int) -> np.ndarray:
        return self.load(f"im{self.measures.index(measure)}") if measure in self.measures else np.full(rows, np.nan)


def save_part(scratch: Path, item: tuple[int, FieldPart]) -> dict[str, str | None] | InputError:
    """Give the part's measures with their stated units, or its error, so that the other parts' are found too."""
    index, part = item
    try:
        rows = part.read()
    except InputError as error:
        return error
    folder = scratch / f"part-{index}"
    folder.mkdir()
    arrays = {f"im{at}": values for at, values in enumerate(rows.intensities.values())}
    arrays |= {"event": rows.event.astype(np.int32), "site": rows.site.astype(np.int32), "places": rows.places}
    arrays["rows_by_event"] = np.bincount(rows.event, minlength=len(rows.event_ids))
    arrays["rows_by_site"] = np.bincount(rows.site, minlength=len(rows.places))
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
    ids = pa.table({"event_id": rows.event_ids})
    for name, table in {"ids": ids, "events": rows.events or ids}.items():
        with pa.ipc.new_file(folder / f"{name}.arrow", table.schema) as writer:
            writer.write_table(table)
    return {measure.im: measure.unit for measure in rows.measures}


@dataclass(frozen=True)
class FieldBlock:
    """The rows of consecutive sites or events. Those of the i-th are starts[i] to starts[i + 1]."""

    starts: np.ndarray
    other: np.ndarray
    """Each row's event in a block of sites, and its site in a block of events, rising."""
    intensities: np.ndarray
    """(measure, row)"""

    def __getitem__(self, some: slice) -> "FieldBlock":
        starts = self.starts[some.start : some.stop + 1]
        rows = slice(starts[0], starts[-1])
        return FieldBlock(starts - starts[0], self.other[rows], self.intensities[:, rows])


@dataclass(frozen=True)
class FieldStore:
    folder: Path
    key: Key
    measures: Sequence[str]
    edges: np.ndarray
    """Block b holds the sites or events from edges[b] up to edges[b + 1]."""
    rows: np.ndarray
    """How many rows each site or event has."""
    is_shaken: np.ndarray
    """Whether any event shakes each site."""

    def _load(self, block: int, name: str, mode: Literal["r"] | None = None) -> np.ndarray:
        return np.load(self.folder / f"block-{block}-{name}.npy", mmap_mode=mode)

    def block(self, block: int) -> FieldBlock:
        starts = np.append(0, np.cumsum(self.rows[self.edges[block] : self.edges[block + 1]]))
        return FieldBlock(starts, self._load(block, "other"), self._load(block, "intensities"))

    def take(self, keys: np.ndarray) -> FieldBlock:
        """The rows of any sites or events, in that order."""
        starts = np.append(0, np.cumsum(self.rows[keys]))
        other, intensities = np.empty(starts[-1], np.int32), np.empty((len(self.measures), starts[-1]))
        before, blocks = np.cumsum(self.rows) - self.rows, np.searchsorted(self.edges, keys, "right") - 1
        for block in np.unique(blocks):
            chosen = np.flatnonzero(blocks == block)
            counts = self.rows[keys[chosen]]
            stored = spans(before[keys[chosen]] - before[self.edges[block]], counts)
            wanted = spans(starts[chosen], counts)
            other[wanted] = self._load(block, "other", "r")[stored]
            intensities[:, wanted] = self._load(block, "intensities", "r")[:, stored]
        return FieldBlock(starts, other, intensities)

    def field_of(self, event: int) -> tuple[np.ndarray, np.ndarray]:
        """The sites that one event shakes, and their (measure, site) intensities."""
        if self.key == "event":
            rows = self.take(np.array([event]))
            return rows.other, rows.intensities
        sites, intensities = [], []
        for number, first in enumerate(self.edges[:-1]):
            block = self.block(number)
            own = np.flatnonzero(block.other == event)
            sites.append(first + np.searchsorted(block.starts, own, "right") - 1)
            intensities.append(block.intensities[:, own])
        return np.concatenate(sites), np.hstack(intensities)


def spans(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges that begin at `starts` and have the lengths `counts`, end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def cuts(sizes: np.ndarray, most: int) -> np.ndarray:
    """The edges of consecutive runs of items, whose sizes add up to about `most`."""
    run = (np.cumsum(sizes) - sizes) // most
    return np.append(np.flatnonzero(np.diff(run, prepend=-1)), len(sizes))


def batches(sizes: np.ndarray, most: int) -> Iterator[slice]:
    edges = cuts(sizes, max(most, 1))
    return map(slice, edges[:-1], edges[1:])


@dataclass(frozen=True)
class Sorting:
    """What the workers need to move rows from parts to blocks."""

    folder: Path
    files: Sequence[PartFile]
    key: Key
    measures: Sequence[str]
    places: np.ndarray
    """All the sites, in order."""
    event_ids: pa.Array

    def numbers(self, file: PartFile, key: Key) -> np.ndarray:
        """The number among all sites or events of each of the part's own; −1 for an unknown event."""
        if key == "site":
            return np.searchsorted(self.places, file.load("places")).astype(np.int32)
        return pc.index_in(file.table("ids")["event_id"], self.event_ids).fill_null(-1).to_numpy()

    def count(self, key: Key) -> int:
        return len(self.places) if key == "site" else len(self.event_ids)

    @property
    def row_type(self) -> np.dtype:
        return np.dtype([("key", np.int32), ("other", np.int32), ("intensities", float, (len(self.measures),))])

    @property
    def other(self) -> Key:
        return "event" if self.key == "site" else "site"


def _split_part(shared: tuple[Sorting, np.ndarray], index: int) -> np.ndarray | InputError:
    """Save the part's rows in the order of their blocks, and give where each block's begin."""
    (sorting, edges), file = shared, shared[0].files[index]
    numbers = {key: sorting.numbers(file, key)[file.load(key)] for key in (sorting.key, sorting.other)}
    if (unknown := numbers["event"] < 0).any():
        fix = "Add it there, or give the events that these fields were made for"
        return InputError(file.part.read().problem(unknown, "the table of events has no such event", fix))
    block_of = np.repeat(np.arange(len(edges) - 1, dtype=np.int32), np.diff(edges))
    order, starts = order_by_key(frozen(block_of[numbers[sorting.key]], np.int32), len(edges) - 1)
    rows = np.empty(len(order), sorting.row_type)
    rows["key"], rows["other"] = numbers[sorting.key], numbers[sorting.other]
    for at, measure in enumerate(sorting.measures):
        rows["intensities"][:, at] = file.intensities(measure, len(rows))
    rows.take(order).tofile(file.folder / "rows")
    for at in range(len(file.measures)):
        (file.folder / f"im{at}.npy").unlink()
    return starts


@dataclass(frozen=True)
class _Written:
    rows: np.ndarray
    implausible: int
    """Accelerations too strong to be in g."""
    shaken_sites: np.ndarray
    """As packed bits."""
    repeated: np.ndarray
    """(measure, key, other) of some cells that are given twice."""
    missing: np.ndarray
    """The same, of some that are not given although their event and site have a row."""


def _write_block(shared: tuple[Sorting, np.ndarray, np.ndarray], block: int) -> _Written:
    sorting, edges, starts = shared
    row_type, counts = sorting.row_type, starts[:, block + 1] - starts[:, block]
    rows = np.empty(counts.sum(), row_type)
    for file, start, count, end in zip(sorting.files, starts[:, block], counts, np.cumsum(counts), strict=True):
        if count:
            with (file.folder / "rows").open("rb") as stored:
                stored.seek(start * row_type.itemsize)
                stored.readinto(rows[end - count : end].view(np.uint8).data)
    first, size = edges[block], edges[block + 1] - edges[block]
    order = order_by_key(frozen(rows["other"], np.int32), sorting.count(sorting.other))[0]
    rows = rows.take(order[order_by_key(frozen(rows["key"][order] - first, np.int32), size)[0]])
    key, other, values = rows["key"], rows["other"], rows["intensities"].T

    # A long table has a row for each measure of an event and site.
    cells = np.flatnonzero(np.diff(key, prepend=-1) | np.diff(other, prepend=-1))
    given = (~np.isnan(values)).astype(np.int32)
    if len(cells) < len(key):
        given, values = np.add.reduceat(given, cells, axis=1), np.fmax.reduceat(values, cells, axis=1)
        key, other = key[cells], other[cells]

    def some(bad: np.ndarray) -> np.ndarray:
        measure, at = np.nonzero(bad)
        return np.array([measure, key[at], other[at]])[:, :1000]

    repeated, missing = some(given > 1), some(given == 0)
    shaken = np.flatnonzero((values > 0).any(axis=0))
    np.save(sorting.folder / f"block-{block}-other.npy", other[shaken])
    np.save(sorting.folder / f"block-{block}-intensities.npy", values.take(shaken, axis=1))
    is_shaken = np.zeros(len(sorting.places), bool)
    is_shaken[(key if sorting.key == "site" else other)[shaken]] = True
    implausible = int(np.count_nonzero(values[list(map(is_acceleration, sorting.measures))] > _MOST_G))
    return _Written(
        np.bincount(key[shaken] - first, minlength=size), implausible, np.packbits(is_shaken), repeated, missing
    )


def _name_rows(sorting: Sorting, cells: np.ndarray, *, repeated: bool) -> list[str]:
    """The messages for the first measure among `cells`, found by reading its rows again."""
    measure = sorting.measures[cells[0, 0]]
    _, keys, others = cells[:, cells[0] == cells[0, 0]].astype(np.int64)
    what, fix = f"this event and site have no {measure}, which a model needs", "Give it, as 0 if there is no shaking"
    if repeated:
        what, fix = f"one event and site have {measure} twice", "Keep one row, or give each field its own event id"
    messages: list[str] = []
    for file in sorting.files:
        key, other = (sorting.numbers(file, name)[file.load(name)] for name in (sorting.key, sorting.other))
        bad = np.isin((key.astype(np.int64) << 32) + other, (keys << 32) + others)
        if bad.any() and len(messages) < 3:
            rows = file.part.read()
            if repeated:
                bad &= ~np.isnan(rows.intensities.get(measure, np.nan))
            if bad.any():
                messages.append(rows.problem(bad, what, fix))
    return messages


def sort_into_blocks(
    files: Sequence[PartFile],
    key: Key,
    measures: Sequence[str],
    places: np.ndarray,
    event_ids: pa.ChunkedArray,
    folder: Path,
    workers: Workers,
) -> FieldStore:
    """Raises InputError for an unknown event, a repeated row, or a row without one of `measures`."""
    sorting = Sorting(folder, files, key, measures, places, plain_ids(event_ids))
    rows = np.zeros(sorting.count(key), np.int64)
    for file in files:
        np.add.at(rows, sorting.numbers(file, key), file.load(f"rows_by_{key}"))
    edges = cuts(rows, max(2 * BLOCK_ROWS // (1 + len(measures)), 1))
    starts = workers.map("Sorting fields", _split_part, (sorting, edges), range(len(files)))
    if errors := [error for error in starts if isinstance(error, InputError)]:
        raise InputError(*(error.args[0] for error in errors[:3]))
    blocks = range(len(edges) - 1)
    written = workers.map("Checking fields", _write_block, (sorting, edges, np.array(starts)), blocks)
    if (repeated := np.hstack([block.repeated for block in written])).size:
        raise InputError(*_name_rows(sorting, repeated, repeated=True))
    if (missing := np.hstack([block.missing for block in written])).size:
        raise InputError(*_name_rows(sorting, missing, repeated=False))
    if (implausible := sum(block.implausible for block in written)) > _SHARE_ABOVE_MOST * rows.sum():
        notes.warn(
            f"{implausible:,} accelerations in the {rows.sum():,} rows of the fields are above {_MOST_G} g. If "
            "their unit is another, declare it: --set fields.unit=UNIT"
        )
    is_shaken = np.unpackbits(np.bitwise_or.reduce([block.shaken_sites for block in written]), count=len(places)) > 0
    return FieldStore(folder, key, measures, edges, np.concatenate([block.rows for block in written]), is_shaken)
