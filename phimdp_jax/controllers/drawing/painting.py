"""Paints a diagram on a sheet that is measured in points."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path

from phimdp_jax.controllers.boxes import Box, Diagram
from phimdp_jax.controllers.drawing.canvas import FONT_SIZE, LINE_HEIGHT, text_size
from phimdp_jax.controllers.drawing.layout import Link, Route, Size, lay_out

INK, FAINT = "#222222", "#6b6b6b"
MARGIN = 12
BOX_PADDING, TEXT_PADDING = (14, 8), (8, 3)  # added to the width and the height of the text
LONGEST_LINE = 40  # characters
NARROWEST_CAPTION, CHARACTER_WIDTH = 300, 4.8  # points


def paint(diagram: Diagram) -> Figure:
    sizes = {name: _size(box.lines, box.colour is not None) for name, box in diagram.boxes.items()}
    links = [Link(tail, head, _size(lines, False)) for tail, head, lines in diagram.arrows]
    layout, figure = lay_out(sizes, links, diagram.is_tree), Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    for name, box in diagram.boxes.items():
        _box(axes, box, layout.centres[name], np.array(sizes[name]))
    for arrow, route in zip(diagram.arrows, layout.routes, strict=True):
        _arrow(axes, route, arrow.lines)

    columns = int(max(layout.size[0], NARROWEST_CAPTION) / CHARACTER_WIDTH)
    caption = [line for note in diagram.notes for line in textwrap.wrap(note, columns)]
    for row, line in enumerate(caption):
        _line(axes, 0, -MARGIN - LINE_HEIGHT * (row + 0.5), line, ha="left", color=FAINT)
    width, depth = text_size(caption)
    right, top = max(layout.size[0], width) + MARGIN, layout.size[1] + MARGIN
    bottom = -MARGIN - (depth and depth + MARGIN)
    axes.set(xlim=(-MARGIN, right), ylim=(bottom, top))
    axes.set_axis_off()
    figure.set_size_inches((right + MARGIN) / 72, (top - bottom) / 72)
    return figure


def _shortened(lines: Sequence[str]) -> list[str]:
    """The middle goes, because a line's end may hold a share or a reward."""
    half = LONGEST_LINE // 2
    return [x if len(x) <= LONGEST_LINE else f"{x[: half - 1]}…{x[-half:]}" for x in lines]


def _size(lines: Sequence[str], is_boxed: bool) -> Size:
    if not lines:
        return 0, 0
    (width, height), padding = (
        text_size(_shortened(lines)),
        BOX_PADDING if is_boxed else TEXT_PADDING,
    )
    return width + padding[0], height + padding[1]


def _box(axes: Axes, box: Box, centre: np.ndarray, size: np.ndarray) -> None:
    if box.colour is not None:
        left, bottom = centre - size / 2
        fill, shape = "white" if box.is_thin else box.colour, "round,pad=0,rounding_size=5"
        axes.add_patch(
            FancyBboxPatch((left, bottom), size[0], size[1], shape, fc=fill, ec=box.colour, lw=1.4)
        )
    _text(axes, centre, box.lines)


def _arrow(axes: Axes, route: Route, lines: Sequence[str]) -> None:
    codes = [Path.MOVETO, *[Path.CURVE4] * (len(route.curve) - 1)]
    axes.add_patch(PathPatch(Path(route.curve, codes), fill=False, color=FAINT, lw=0.9))
    if route.tip is not None:
        base = route.curve[-1]
        across = (route.tip - base)[::-1] * (0.35, -0.35)
        axes.add_patch(Polygon([base + across, route.tip, base - across], color=FAINT, lw=0))
    if route.label is not None:
        size = np.array(_size(lines, False)) - TEXT_PADDING
        left, bottom = route.label - size / 2  # another arrow may pass here, so it goes behind
        axes.add_patch(Rectangle((left, bottom), *size, color="white", lw=0, alpha=0.85, zorder=2))
        _text(axes, route.label, lines)


def _text(axes: Axes, centre: np.ndarray, lines: Sequence[str]) -> None:
    for row, line in enumerate(_shortened(lines)):
        _line(axes, centre[0], centre[1] + LINE_HEIGHT * ((len(lines) - 1) / 2 - row), line)


def _line(axes: Axes, x: float, y: float, text: str, ha: str = "center", color: str = INK) -> None:
    """`y` is the middle of the line. Its baseline is a third of the font's size below."""
    baseline = y - FONT_SIZE / 3
    axes.text(x, baseline, text, ha=ha, color=color, size=FONT_SIZE, parse_math=False, usetex=False)
