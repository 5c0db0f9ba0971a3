"""Writing drawn pixels as a PNG.

Pillow tries several filters on every row, which takes longer than drawing a map does. One filter suits maps.
"""

import struct
import zlib
from pathlib import Path

import numpy as np

from quakefolio.io.safe_write import MARK, whole_file
from quakefolio.plotting.style import DPI

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGBA, _FILTER_UP, _PER_METRE = 8, 6, 2, 1


def save_pixels(pixels: np.ndarray, path: Path) -> None:
    """Write the (row, column, RGBA) pixels of a drawn figure, with most of their white margin cut off."""
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = (np.flatnonzero(inked.any(axis=axis)) for axis in (1, 0))
    margin = int(0.15 * DPI)
    kept = pixels[max(rows[0] - margin, 0) : rows[-1] + margin, max(columns[0] - margin, 0) : columns[-1] + margin]
    height, width, _ = kept.shape
    density = round(DPI / 0.0254)
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", width, height, _BITS, _RGBA),
        b"tEXt": f"Software\0{MARK}".encode(),
        b"pHYs": struct.pack(">IIB", density, density, _PER_METRE),
        b"IDAT": _compressed(kept.reshape(height, -1)),
        b"IEND": b"",
    }
    with whole_file(path) as scratch, scratch.open("wb") as file:
        file.write(_SIGNATURE)
        for name, data in chunks.items():
            file.write(struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data)))


def _compressed(rows: np.ndarray) -> bytes:
    """Each row as its filter's number and its difference from the row above, deflated."""
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _FILTER_UP
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    return zlib.compress(filtered.data, level=1)
