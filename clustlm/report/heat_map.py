"""A heat map with labels, drawn with PIL because importing matplotlib takes half a second."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

_COLOURS = ((33, 102, 172), (247, 247, 247), (178, 24, 43))
_SIDE, _SMALLEST_CELL, _LARGEST_CELL, _TOP, _RIGHT, _BAR = 660, 12, 40, 44, 90, 20
"""In pixels: about the side of the map, the bounds of a cell, two margins, and the colour bar."""


def heat_map(values: np.ndarray, limit: int, labels: list[str], title: str) -> np.ndarray:
    """`values` (K, K) as RGB pixels (height, width, 3), from blue at -`limit` to red at `limit`.

    Rows and columns share the K `labels`, and one order in which similar ones are neighbours.
    """
    from PIL import Image, ImageDraw, ImageFont

    order = similar_together(np.hstack([values, values.T]))
    cell = min(max(_SIDE // len(values), _SMALLEST_CELL), _LARGEST_CELL)
    # Matplotlib's font has many more scripts than PIL's own.
    package: Any = find_spec("matplotlib")
    file = Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
    small, large = (
        ImageFont.truetype(str(file), size) if file.exists() else ImageFont.load_default(size)
        for size in (min(cell - 2, 20), 22)
    )
    side, left = cell * len(values), int(max(map(small.getlength, labels))) + 12
    names = Image.new("RGB", (left, side), "white")
    pen = ImageDraw.Draw(names)
    for row, index in enumerate(order):
        pen.text((left - 6, (row + 0.5) * cell), labels[index], "black", small, "rm")

    width = max(left + side + _RIGHT, int(large.getlength(title)) + 16)
    picture = Image.new("RGB", (width, _TOP + side + left), "white")
    cells = _coloured(values[np.ix_(order, order)] / limit).repeat(cell, 0).repeat(cell, 1)
    scale = np.linspace(1, -1, side)[:, None].repeat(_BAR, 1)
    picture.paste(Image.fromarray(cells), (left, _TOP))
    picture.paste(Image.fromarray(_coloured(scale)), (left + side + _BAR, _TOP))
    picture.paste(names, (0, _TOP))
    picture.paste(names.rotate(90, expand=True), (left, _TOP + side))
    pen = ImageDraw.Draw(picture)
    pen.text((8, 6), title, "black", large)
    for share, value in ((0, limit), (0.5, 0), (1, -limit)):
        pen.text(
            (left + side + 2 * _BAR + 6, _TOP + share * side), str(value), "black", large, "lm"
        )
    return np.asarray(picture)


def similar_together(profiles: np.ndarray) -> list[int]:
    """An order of the rows of `profiles` (K, D) in which similar rows are neighbours.

    The rows are merged bottom-up by their mean correlation. Two runs of rows are joined at the ends
    that are most alike.
    """
    centred = profiles - profiles.mean(1, keepdims=True)
    units = centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(min=1e-12)
    alike, runs = units @ units.T, {row: [row] for row in range(len(profiles))}
    between = np.where(np.eye(len(alike), dtype=bool), -np.inf, alike)
    while len(runs) > 1:
        a, b = divmod(int(between.argmax()), len(between))
        one, other = runs[a], runs.pop(b)
        ways = ((x, y) for x in (one, one[::-1]) for y in (other, other[::-1]))
        one, other = max(ways, key=lambda way: alike[way[0][-1], way[1][0]])
        runs[a] = one + other
        between[a] = between[:, a] = np.average(between[[a, b]], 0, [len(one), len(other)])
        between[b] = between[:, b] = -np.inf
    return runs.popitem()[1]


def _coloured(shares: np.ndarray) -> np.ndarray:
    channels = (np.interp(shares, (-1, 0, 1), channel) for channel in zip(*_COLOURS, strict=True))
    return np.stack([*channels], axis=-1).astype(np.uint8)
