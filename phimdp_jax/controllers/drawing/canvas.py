"""Measuring text and saving figures, for labels in any script."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

FONT_SIZE, LINE_HEIGHT = 9, 11.5  # points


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


def text_size(lines: Sequence[str]) -> tuple[float, float]:
    """The width and the height, in points."""
    font = FontProperties(size=FONT_SIZE)
    with _any_script():
        widths = [text_to_path.get_text_width_height_descent(x, font, False)[0] for x in lines]
    return max(widths, default=0), LINE_HEIGHT * len(lines)
