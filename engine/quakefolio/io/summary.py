"""summary.json: what a folder of results holds, and how it came to be."""

import hashlib
import json
import platform
import sys
import uuid
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

import orjson

from quakefolio.base import notes
from quakefolio.base.errors import InputError
from quakefolio.base.summary import Summary
from quakefolio.base.version import __version__
from quakefolio.io.safe_write import MARK, files_under

SUMMARY = "summary.json"
FORMAT_VERSION = 1
METHOD_VERSION = 2
"""It rises when the same inputs come to give other results. A summary without one is of version 1."""
_LIBRARIES = ("numpy", "numba", "scipy", "pandas", "pyarrow", "xarray", "dask")


def checksums(files: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each file. A folder's is that of its files' names and checksums."""
    return {str(Path(name).absolute()): checksum(Path(name)) for name in files}


def checksum(path: Path) -> str:
    if path.is_dir():
        listed = [
            (file.relative_to(path.resolve()).as_posix(), checksum(file))
            for file in files_under(path.resolve())
            if file.is_file()
        ]
        return hashlib.sha256(json.dumps(listed).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def new_summary(
    command: str, findings: Summary, options: Mapping[str, Any], digests: Mapping[str, str] | None = None
) -> Summary:
    """The summary of the running job. `digests` are the checksums of its inputs, if they are known already."""
    noted = notes.current()
    if digests is None:
        digests = checksums(noted.files)
    libraries = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {
        "format_version": FORMAT_VERSION,
        "method_version": METHOD_VERSION,
        "generator": MARK,
        "command": command,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "run_id": uuid.uuid4().hex,
        **findings,
        "warnings": list(noted.warnings),
        "assumptions": list(noted.assumptions),
        "options": dict(options),
        "inputs": [{"path": path, "sha256": digest} for path, digest in digests.items()],
        "versions": {MARK: __version__, "python": platform.python_version(), **libraries},
    }


def method_has_changed(summary: Summary) -> bool:
    """Whether these results were worked out by an earlier method than today's."""
    return bool(summary.get("method_version", 1) < METHOD_VERSION)


def write_summary(path: Path, summary: Summary) -> None:
    """JSON has no NaN: an unknown number is null."""
    layout = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE | orjson.OPT_NON_STR_KEYS
    options = {  # a user may write a limit with more digits than orjson's integers have
        key: orjson.Fragment(str(value)) if type(value) is int else value for key, value in summary["options"].items()
    }
    path.write_bytes(orjson.dumps({**summary, "options": options}, _plain, layout))


def _plain(value: Any) -> Any:
    """Python's own type for a mapping, a named tuple or a NumPy number."""
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, tuple) else value.item()


def our_summary(folder: Path) -> Summary | None:
    """The folder's summary, if it has one that quakefolio wrote."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError):
        return None
    return cast(Summary, summary) if isinstance(summary, dict) and summary.get("generator") == MARK else None


def read_summary(folder: Path) -> Summary:
    """The summary of complete results."""
    summary = our_summary(folder)
    if summary is None:
        raise InputError(
            f"{folder} holds no finished results: it has no {SUMMARY} of quakefolio's. Name the folder given to -o, "
            "or finish an interrupted run with --resume."
        )
    version = summary.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{folder / SUMMARY} has format_version {version}, newer than {FORMAT_VERSION}. Upgrade quakefolio."
        )
    return summary
