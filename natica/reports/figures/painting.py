"""What all pictures of maps share: the colours, their scale, and packing for the page."""

import io
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from natica.methods.arrays import Array
from natica.reports.blocks import Block, deflate, picture

LABEL = (235, 235, 235)
_LOWEST_SHEET = 120


def paint(grey: Array, values: Array, threshold: float, top: float) -> Image.Image:
    """Red to yellow above the threshold, blue to cyan below its negative."""
    strength = np.clip((np.abs(values) - threshold) / (top - threshold), 0, 1)
    warm = np.stack([215 + 40 * strength, 30 + 210 * strength, 20 + 40 * strength], axis=-1)
    colours = np.where(values[..., None] > 0, warm, warm[..., ::-1] + (0, 14, 0))
    shown = np.abs(values[..., None]) > threshold
    return Image.fromarray(np.where(shown, colours, grey[..., None]).astype(np.uint8))


def side_by_side(
    tiles: Sequence[tuple[Image.Image, str, str]], threshold: float, top: float, unit: str
) -> Image.Image:
    """Pictures, each with a text above and one below, and the scale of their colours."""
    across = len(tiles) if len(tiles) < 4 else -(-len(tiles) // 2)
    rows = [tiles[start : start + across] for start in range(0, len(tiles), across)]
    each = max(_LOWEST_SHEET, *(tile.height for tile, _, _ in tiles)) + 24
    width, height = max(sum(tile.width + 6 for tile, _, _ in row) for row in rows), each * len(rows)
    sheet = Image.new("RGB", (width + 76, height + 4))
    draw = ImageDraw.Draw(sheet)
    for number, row in enumerate(rows):
        left, down = 4, each * number + 4
        for tile, above, below in row:
            sheet.paste(tile, (left, down + (each - 24 - tile.height) // 2))
            draw.text((left + 4, down + each - 22), below, LABEL, font(15))
            draw.text((left + 4, down), above, LABEL, font(15))
            left += tile.width + 6
    # The two sides have the same length, so that the threshold always has room for its number.
    side, ramp = (height - 70) // 2, np.linspace(top, threshold * 1.0001, (height - 70) // 2)
    ramp = np.concatenate([ramp, np.zeros(26), -ramp[::-1]])[:, None].repeat(14, axis=1)
    sheet.paste(paint(np.full(ramp.shape, 90), ramp, threshold, top), (width + 10, 32))
    draw.text((width + 12, 6), unit, LABEL, font(15))
    for y, value in ((0, top), (side, threshold), (side + 26, -threshold), (2 * side + 26, -top)):
        draw.text(
            (width + 29, y + 32),
            f"{value:.3g}" if abs(value) == threshold else f"{value:.2g}",
            LABEL,
            font(15),
            "lm",
        )
    return sheet


def peak_of(values: Array) -> tuple[Any, ...]:
    """The index of the largest |value|; of several, as in a painted region, the most central."""
    if not values.any():
        return tuple(size // 2 for size in values.shape)
    tied = np.argwhere((sizes := np.abs(values)) == sizes.max())
    return tuple(tied[np.linalg.norm(tied - tied.mean(axis=0), axis=1).argmin()])


def top_of(values: Array, threshold: float) -> float:
    return max(float(np.abs(values).max()), 1.5 * threshold, 1e-6)


def pack(values: Array) -> str:
    return deflate(values.tobytes("F"))


def as_picture(image: Image.Image, caption: str) -> Block:
    stream = io.BytesIO()
    image.save(stream, "JPEG", quality=85)
    return picture(stream.getvalue(), "jpeg", caption)


@cache
def font(size: int) -> Any:
    return ImageFont.load_default(size)
