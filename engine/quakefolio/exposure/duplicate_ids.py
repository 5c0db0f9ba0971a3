"""Duplicate ids, found in flat memory.

Each partition leaves its ids' hashes, sorted, in a file. Each range of hashes is then searched across the files, and
only the ids of repeated hashes are ever read again.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quakefolio.base.errors import listing
from quakefolio.io.tables.table import Table
from quakefolio.kernels.compile import frozen
from quakefolio.kernels.text import hash_texts

IdSpan = tuple[Any, Any]
"""A first and a last id: whole numbers, or texts."""
_RANGE_ROWS = 1_000_000
_MOST_SUSPECTS = 100
_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # odd, so no two numbers collide, and consecutive ones scatter evenly


def id_keys(ids: pa.ChunkedArray) -> np.ndarray:
    """A 64-bit key for each id, the same whether it is a number or its text."""
    texts = ids.cast(pa.large_string()).combine_chunks()
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return hash_texts(frozen(starts, np.int64), frozen(np.frombuffer(data, np.uint8), np.uint8))


def _hashes(assets: Table) -> np.ndarray:
    ids = assets.fields["id"]
    return (ids.to_numpy().astype(np.uint64) if pa.types.is_integer(ids.type) else id_keys(ids)) * _SPREAD


def rising_span(assets: Table) -> IdSpan | None:
    """The first and the last id, if the ids rise from each row to the next, as numbers or as texts."""
    ids = assets.fields["id"]
    if not (pa.types.is_integer(ids.type) or pa.types.is_string(ids.type)) or ids.null_count or not len(ids):
        return None
    return (ids[0].as_py(), ids[-1].as_py()) if pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py() else None


def all_rise(spans: Sequence[IdSpan | None]) -> bool:
    """Whether the ids rise through every partition, which rules out duplicates without any hash."""
    known = [span for span in spans if span is not None]
    return len(known) == len(spans) and all(earlier[1] < later[0] for earlier, later in pairwise(known))


def save_hashes(assets: Table, path: Path) -> None:
    np.sort(_hashes(assets)).tofile(path)


def hash_ranges(rows: int) -> list[tuple[int, int]]:
    """Inclusive ranges that each hold a bounded number of the hashes."""
    count = 1 + rows // _RANGE_ROWS
    return [(2**64 * i // count, 2**64 * (i + 1) // count - 1) for i in range(count)]


def repeated_hashes(paths: Sequence[Path], bounds: tuple[int, int]) -> np.ndarray:
    pieces = [np.empty(0, np.uint64)]
    for path in paths:
        if path.stat().st_size:
            saved = np.memmap(path, np.uint64, "r")
            first = saved.searchsorted(np.uint64(bounds[0]))
            last = saved.searchsorted(np.uint64(bounds[1]), "right")
            pieces.append(np.array(saved[first:last]))
    merged = np.concatenate(pieces)
    merged.sort()
    return np.unique(merged[1:][merged[1:] == merged[:-1]])[:_MOST_SUSPECTS]


def suspects(assets: Table, hashes: np.ndarray) -> list[tuple[object, int]]:
    """Ids with those hashes, and their row numbers."""
    at = np.flatnonzero(np.isin(_hashes(assets), hashes))[: 100 * _MOST_SUSPECTS]
    return list(zip(assets.fields["id"].take(at).to_pylist(), assets.row_numbers(at).tolist(), strict=True))


def duplicate_problems(name: str, ids_and_rows: Sequence[tuple[object, int]]) -> list[str]:
    rows: dict[object, list[int]] = {}
    for asset, row in ids_and_rows:
        rows.setdefault(asset, []).append(row)
    repeats = [f"{asset!r} (rows {listing(at)})" for asset, at in rows.items() if len(at) > 1]
    if not repeats:  # different ids with one hash
        return []
    shown = ", ".join(repeats[:5])
    if len(repeats) > 5:
        shown += " and more"
    return [
        f"{name}, column 'id': duplicate ids {shown}. Give each row its own, or drop the column to number the rows."
    ]
