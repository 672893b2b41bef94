"""Writing a figure as PNG.

Pillow tries five filters on every row. A chart is mostly flat colour, so with no filter it is
written in a third of the time, and is no larger.
"""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

SIGNATURE = b"\x89PNG\r\n\x1a\n"
BITS, RGBA = 8, 6
INCHES_PER_METRE = 1 / 0.0254


def write_png(figure: Figure, path: Path) -> None:
    figure.savefig(pixels := io.BytesIO(), format="rgba", dpi=figure.dpi)
    width, height = figure.canvas.get_width_height(physical=True)
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # each starts with its filter, 0 for none
    rows[:, 1:] = np.frombuffer(pixels.getbuffer(), np.uint8).reshape(height, 4 * width)
    density = round(figure.dpi * INCHES_PER_METRE)
    chunks = {
        b"IHDR": struct.pack(">2I5B", width, height, BITS, RGBA, 0, 0, 0),
        b"pHYs": struct.pack(">2IB", density, density, 1),
        b"IDAT": zlib.compress(rows.data, 3),
        b"IEND": b"",
    }
    with path.open("wb") as file:
        file.write(SIGNATURE)
        for kind, body in chunks.items():
            check = zlib.crc32(kind + body)
            file.write(struct.pack(">I", len(body)) + kind + body + struct.pack(">I", check))
