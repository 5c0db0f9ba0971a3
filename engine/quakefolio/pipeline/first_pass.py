"""The first pass over a portfolio: which keys its assets have, and whether their ids are unique."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from quakefolio.base import notes
from quakefolio.base.errors import InputError, Problems, listing
from quakefolio.exposure import duplicate_ids as duplicates
from quakefolio.exposure.portfolio import Portfolio
from quakefolio.exposure.rows import Readable
from quakefolio.models.catalogue import UnknownName
from quakefolio.models.model import Model
from quakefolio.pipeline.workers import Workers
from quakefolio.risk.asset_models import AssetKey, AssetModels, own_model, own_model_columns, rows_by_key

_MOST_NAMED = 30
_EXAMPLE_ROWS = 3


@dataclass(frozen=True)
class KeyCount:
    """The rows that have one key."""

    rows: int
    first_rows: list[int]
    """As the user numbers them."""
    example: Model | None = None
    """For buildings that carry their own model, one of those."""


@dataclass(frozen=True)
class _SurveyRequest:
    fields: set[str] | None
    """Those to read, or None for all."""
    tags: Sequence[str]
    scratch: Path


@dataclass(frozen=True)
class _SurveyedPart:
    counts: dict[AssetKey, KeyCount]
    id_span: duplicates.IdSpan | None
    """Its first and last id, if they rise. Otherwise it has saved their hashes."""


def _survey_part(wanted: _SurveyRequest, numbered_part: tuple[int, Readable]) -> _SurveyedPart | InputError:
    index, part = numbered_part
    counts = {}
    try:
        assets = part.read(wanted.fields)
        id_span = duplicates.rising_span(assets)
        if id_span is None:
            duplicates.save_hashes(assets, wanted.scratch / f"ids-{index}")
        for key, rows in rows_by_key(assets, wanted.tags):
            example = own_model(key, assets, rows[:1]) if key.own else None
            counts[key] = KeyCount(len(rows), assets.row_numbers(rows[:_EXAMPLE_ROWS]).tolist(), example)
    except InputError as error:  # returned, so that the other partitions' problems are found too
        return error
    return _SurveyedPart(counts, id_span)


def _save_hashes(scratch: Path, numbered_part: tuple[int, Readable]) -> None:
    index, part = numbered_part
    duplicates.save_hashes(part.read({"id"}), scratch / f"ids-{index}")


def _suspects(hashes: np.ndarray, part: Readable) -> list[tuple[object, int]]:
    return duplicates.suspects(part.read({"id"}), hashes)


def survey(
    portfolio: Portfolio, name: str, tags: Sequence[str], workers: Workers, scratch: Path, problems: Problems
) -> dict[AssetKey, KeyCount]:
    """Every key, in order of appearance. Only the columns that decide an asset's key are read."""
    fields = None if own_model_columns(portfolio.fields) else {"id", "typology", "component", *tags}
    parts = list(enumerate(portfolio.parts))
    seen: dict[AssetKey, KeyCount] = {}
    id_spans = {}
    for index, surveyed in enumerate(
        workers.map("Checking", _survey_part, _SurveyRequest(fields, tags, scratch), parts)
    ):
        if isinstance(surveyed, InputError):
            problems.add(*surveyed.args)
            continue
        id_spans[index] = surveyed.id_span
        for key, more in surveyed.counts.items():
            earlier = seen.setdefault(key, KeyCount(0, [], more.example))
            first_rows = (earlier.first_rows + more.first_rows)[:_EXAMPLE_ROWS]
            seen[key] = replace(earlier, rows=earlier.rows + more.rows, first_rows=first_rows)

    if not duplicates.all_rise(list(id_spans.values())):
        unhashed = [parts[index] for index, span in id_spans.items() if span is not None]
        if unhashed:
            workers.map("Reading ids", _save_hashes, scratch, unhashed)
        problems.add(*_duplicate_problems(portfolio, name, list(id_spans), workers, scratch))
    return dict(sorted(seen.items(), key=lambda item: item[1].first_rows))


def _duplicate_problems(
    portfolio: Portfolio, name: str, indices: Sequence[int], workers: Workers, scratch: Path
) -> list[str]:
    """Search the saved hashes of the parts with those `indices`."""
    files = [scratch / f"ids-{index}" for index in indices]
    ranges = duplicates.hash_ranges(portfolio.rows)
    repeated = np.concatenate(workers.map("Checking ids", duplicates.repeated_hashes, files, ranges))
    if not len(repeated):
        return []
    suspects = workers.map("Finding duplicates", _suspects, repeated[:100], [portfolio.parts[i] for i in indices])
    return duplicates.duplicate_problems(name, [suspect for part in suspects for suspect in part])


def find_models(
    seen: dict[AssetKey, KeyCount],
    name: str,
    resolve: Callable[[AssetKey], AssetModels],
    branches: int,
    allow_missing: bool,
    problems: Problems,
) -> dict[AssetKey, AssetModels | None]:
    """The models of each key. A key without any is a problem, or has None if that is allowed."""
    kinds: dict[AssetKey, AssetModels | None] = {}
    missing = []
    for key, count in seen.items():
        with problems.caught():
            try:
                kinds[key] = AssetModels.of(count.example, branches) if count.example else resolve(key)
            except UnknownName as error:
                kinds[key] = None
                missing.append(f"{_rows(count)}: {error}")
    if missing and allow_missing:
        names = dict.fromkeys(repr(key.component or key.typology) for key, models in kinds.items() if models is None)
        notes.warn(f"{name}: there is no model for {listing(list(names), _MOST_NAMED)}.")
    elif missing:
        problems.add(_missing_message(name, missing))
    return kinds


def _rows(count: KeyCount) -> str:
    text = f"{'rows' if count.rows > 1 else 'row'} {listing(count.first_rows)}"
    if count.rows > len(count.first_rows):
        text += f" and {count.rows - len(count.first_rows):,} more"
    return text


def _missing_message(name: str, missing: Sequence[str]) -> str:
    lines = [f"{name}: there is no model for {len(missing):,} of its typologies or components.", *missing[:_MOST_NAMED]]
    if len(missing) > _MOST_NAMED:
        lines.append(f"and {len(missing) - _MOST_NAMED:,} more")
    lines.append("Correct the names, add models or a --mapping, or keep the rows unscored with --allow-missing-models.")
    return "\n  ".join(lines)
