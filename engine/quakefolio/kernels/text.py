"""Work on texts that are held end to end, as the bytes of UTF-8."""

import numpy as np

from quakefolio.kernels.compile import kernel_when_large

_QUOTE, _COMMA, _POINT, _ZERO, _MINUS = b'",.0-'
_MOST_DIGITS = 10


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
    """Set where each number of a JSON list such as [1.0,0.25,null] starts, and its length.

    A final ".0" is left out, unless the number is large. Large sums of money must read back as floats.
    """
    found = 0
    for at in range(len(data) - 1):  # without a branch, since a number's length cannot be foreseen
        starts[np.uint64(found)] = at
        found += data[np.uint64(at)] == _COMMA
    stop = len(data) - 1
    for i in range(found, -1, -1):
        start = starts[i - 1] + 1 if i else 1
        is_whole = data[stop - 2] == _POINT and data[stop - 1] == _ZERO
        is_small = stop - 2 - start - (data[start] == _MINUS) <= _MOST_DIGITS
        starts[i], lengths[i] = start, stop - start - 2 * (is_whole and is_small)
        stop = start - 1


@kernel_when_large(lambda data, starts, widths, *_: len(starts) + int(widths.sum()))
def append_cells(
    data: np.ndarray,
    starts: np.ndarray,
    widths: np.ndarray,
    quoted: bool,
    separator: int,
    ends: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Write cell i and a separator at lines[ends[i]], and move that end past them.

    The cell is `widths[i]` bytes: those of `data` from `starts[i]`, between quotes if it is `quoted` and not blank.
    """
    for i in range(len(starts)):
        first, stop = ends[i], ends[i] + widths[i]
        lines[stop] = separator
        ends[i] = stop + 1
        if quoted and widths[i]:
            lines[first] = lines[stop - 1] = _QUOTE
            first, stop = first + 1, stop - 1
        for byte in range(stop - first):  # unsigned indices skip numba's test for negative ones
            lines[np.uint64(first + byte)] = data[np.uint64(starts[i] + byte)]
