"""Work on texts that are held end to end, as the bytes of UTF-8."""

import numpy as np

from quakefolio.kernels.compile import kernel_when_large

_QUOTE = ord('"')
_ONE = np.uint64(1)  # unsigned indices skip numba's test for negative ones


@kernel_when_large(lambda offsets, data: int(offsets[-1] - offsets[0]) + len(offsets))
def hash_texts(offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
    """FNV-1a of each text data[offsets[i]:offsets[i+1]]: h ← (h xor byte)·1099511628211 mod 2⁶⁴."""
    hashes = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(hashes)):
        h = np.uint64(14695981039346656037)
        for at in range(offsets[i], offsets[i + 1]):
            h = (h ^ np.uint64(data[at])) * np.uint64(1099511628211)
        hashes[i] = h
    return hashes


@kernel_when_large(lambda data, starts, lengths, *_: len(starts) + int(lengths.sum()))
def append_cells(
    data: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    is_quoted: np.ndarray,
    separator: int,
    ends: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Write cell i and a separator at lines[ends[i]], and move that end past them.

    The cell is `lengths[i]` bytes of `data` from `starts[i]`, and gets quotes around it if `is_quoted[i]`.
    """
    for i in range(len(starts)):
        at, start = np.uint64(ends[i]), np.uint64(starts[i])
        if is_quoted[i]:
            lines[at] = _QUOTE
            at += _ONE
        for byte in range(np.uint64(lengths[i])):
            lines[at + np.uint64(byte)] = data[start + np.uint64(byte)]
        at += np.uint64(lengths[i])
        if is_quoted[i]:
            lines[at] = _QUOTE
            at += _ONE
        lines[at] = separator
        ends[i] = at + _ONE
