"""A heat map with axes, drawn with PIL because importing matplotlib takes half a second."""

import numpy as np

_COLOURS = ((33, 102, 172), (247, 247, 247), (178, 24, 43))
_SIDE, _LEFT, _TOP, _RIGHT, _BOTTOM, _BAR = 505, 96, 48, 90, 80, 20
"""In pixels: about the side of the map, its four margins, and the width of the colour bar.
TensorBoard shows the picture at half its size, so the lettering is large."""


def heat_map(values: np.ndarray, limit: int, x_label: str, y_label: str, unit: str) -> np.ndarray:
    """`values` (K, K) as RGB pixels (height, width, 3), from blue at -`limit` to red at `limit`."""
    from PIL import Image, ImageDraw, ImageFont

    zoom = max(1, _SIDE // len(values))
    side, font = zoom * len(values), ImageFont.load_default(26)
    right, bottom = _LEFT + side, _TOP + side
    picture = Image.new("RGB", (right + _RIGHT, bottom + _BOTTOM), "white")
    cells = _coloured(values / limit).repeat(zoom, 0).repeat(zoom, 1)
    picture.paste(Image.fromarray(cells), (_LEFT, _TOP))
    scale = np.linspace(1, -1, side)[:, None].repeat(_BAR, 1)
    picture.paste(Image.fromarray(_coloured(scale)), (right + _BAR, _TOP))
    pen = ImageDraw.Draw(picture)

    def write(x: float, y: float, text: object, anchor: str) -> None:
        pen.text((x, y), str(text), "black", font, anchor)

    step = next(step for step in (1, 2, 5, 10, 20, len(values)) if 8 * step >= len(values))
    for index in range(0, len(values), step):
        offset = (index + 0.5) * zoom
        pen.line((_LEFT + offset, bottom, _LEFT + offset, bottom + 4), "black")
        pen.line((_LEFT - 5, _TOP + offset, _LEFT - 1, _TOP + offset), "black")
        write(_LEFT + offset, bottom + 8, index, "mt")
        write(_LEFT - 8, _TOP + offset, index, "rm")
    for share, value in ((0, limit), (0.5, 0), (1, -limit)):
        write(right + 2 * _BAR + 6, _TOP + share * side, value, "lm")
    write(right + _RIGHT - 4, 3, unit, "rt")
    write(_LEFT + side / 2, bottom + 44, x_label, "mt")
    upright = Image.new("RGB", (side, 36), "white")
    ImageDraw.Draw(upright).text((side / 2, 18), y_label, "black", font, "mm")
    picture.paste(upright.rotate(90, expand=True), (0, _TOP))
    return np.asarray(picture)


def _coloured(shares: np.ndarray) -> np.ndarray:
    channels = (np.interp(shares, (-1, 0, 1), channel) for channel in zip(*_COLOURS, strict=True))
    return np.stack([*channels], axis=-1).astype(np.uint8)
