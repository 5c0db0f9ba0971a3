"""Work on texts that are held end to end, as the bytes of UTF-8."""

import numpy as np

from quakefolio.kernels.compile import kernel_when_large

_QUOTE, _COMMA, _POINT, _ZERO = b'",.0'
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


@kernel_when_large(lambda data, *_: len(data))
def find_numbers(data: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> None:
    """Set where each number of a JSON list such as [1.0,0.25,null] starts, and its length without a final ".0"."""
    found = 0
    for at in range(len(data) - 1):  # without a branch, since a number's length cannot be foreseen
        starts[np.uint64(found)] = at
        found += data[np.uint64(at)] == _COMMA
    stop = len(data) - 1
    for i in range(found, -1, -1):
        start = starts[i - 1] + 1 if i else 1
        is_whole = data[stop - 2] == _POINT and data[stop - 1] == _ZERO
        starts[i], lengths[i] = start, stop - start - 2 * is_whole
        stop = start - 1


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
