"""A sheet measured in inches, with y running down, that grows to hold what is put on it."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from phimdp_jax.controllers.machine import Machine
from phimdp_jax.controllers.rules import THIN_EVIDENCE
from phimdp_jax.support.escaping import printable

FONT_SIZE = 9
ROW = 0.25
LONGEST_LABEL = 28
INK, FAINT = "#222222", "#6b6b6b"
# Light enough for dark text. Colour only helps the eye: every action is also named.
ACTION_COLOURS = (
    *("#a6cee3", "#fdbf6f", "#b2df8a", "#fb9a99", "#cab2d6"),
    *("#ffed6f", "#8dd3c7", "#fccde5", "#d9d9d9", "#e5c494"),
)


@contextlib.contextmanager
def _any_script() -> Iterator[None]:
    """A label in a script that the font lacks is no cause for a warning per letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def render(figure: Figure, file_format: str) -> bytes:
    """The bytes of a figure's file. In SVG and PDF, text stays text."""
    image = io.BytesIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "phimdp", "pdf.fonttype": 42}
    with matplotlib.rc_context(style), _any_script():
        figure.savefig(image, format=file_format, dpi=130, facecolor="white")
    return image.getvalue()


def shortened(label: str, longest: int = LONGEST_LABEL) -> str:
    label = printable(label)
    return label if len(label) <= longest else f"{label[: longest - 1]}…"


def text_width(text: str) -> float:
    """In inches, of the longest line."""
    font = FontProperties(size=FONT_SIZE)
    with _any_script():
        sizes = [
            text_to_path.get_text_width_height_descent(t, font, False) for t in text.split("\n")
        ]
    return max(size[0] for size in sizes) / 72


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


class Canvas:
    def __init__(self, controller: Machine) -> None:
        self.controller, self.figure = controller, Figure()
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()
        self._corners: list[tuple[float, float]] = []

    def text(self, x: float, y: float, text: str, ha: str = "left", **style: Any) -> None:
        if not text:
            return
        width, height = text_width(text), 0.16 * (text.count("\n") + 1)
        left = x - width * {"left": 0, "center": 0.5, "right": 1}[ha]
        self.cover(left, y - height / 2)
        self.cover(left + width, y + height / 2)
        usual: dict[str, Any] = {"color": INK, "fontsize": FONT_SIZE, "va": "center", "zorder": 3}
        self.axes.text(x, y, text, ha=ha, parse_math=False, usetex=False, **(usual | style))

    def cover(self, x: float, y: float) -> None:
        """Make sure that the sheet reaches this point."""
        self._corners.append((x, y))

    def chip(self, x: float, y: float, state: int, text: str, ha: str = "left") -> None:
        """Text in the colour of a state's action; only outlined if its evidence is thin."""
        support = self.controller.support
        colour = ACTION_COLOURS[self.controller.policy[state] % len(ACTION_COLOURS)]
        thin = support is not None and support[state] < THIN_EVIDENCE
        box = {"boxstyle": "round,pad=0.25", "fc": "white" if thin else colour, "ec": colour}
        self.text(x, y, text, ha, bbox=box | {"lw": 1.4})

    def action(self, state: int) -> str:
        return shortened(self.controller.actions[self.controller.policy[state]])

    def evidence(self, state: int) -> str:
        support = self.controller.support
        return "" if support is None else counted(int(support[state]), "step")

    def best_supported(self, states: Sequence[int], most: int) -> list[int]:
        """The `most` states that rest on most steps, in their given order."""
        support = self.controller.support
        if support is None:
            return list(states[:most])
        ranks = np.argsort(-support[list(states)], kind="stable")[:most]
        return [states[rank] for rank in sorted(ranks)]

    def finish(self, notes: list[str]) -> Figure:
        """Write the notes under the picture, and cut the sheet to size."""
        if self.controller.support is not None:
            notes = [*notes, f"An unfilled action rests on fewer than {THIN_EVIDENCE} steps."]
        left, bottom = min(x for x, _ in self._corners), max(y for _, y in self._corners)
        for line, note in enumerate(notes):
            self.text(left, bottom + 0.4 + 0.19 * line, note, color=FAINT)
        low, high = np.min(self._corners, axis=0) - 0.25, np.max(self._corners, axis=0) + 0.25
        self.axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
        self.figure.set_size_inches(*(high - low))
        return self.figure
