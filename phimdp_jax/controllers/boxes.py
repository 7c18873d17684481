"""What a picture of a controller says: boxes and arrows, with no positions yet."""

from typing import NamedTuple

TEST_LINE, TEST_COLOUR = 36, "#f2f2f2"  # characters in a line of a test's box
# Light enough for dark text. Colour only helps the eye: every action is also named.
ACTION_COLOURS = (
    *("#a6cee3", "#fdbf6f", "#b2df8a", "#fb9a99", "#cab2d6"),
    *("#ffed6f", "#8dd3c7", "#fccde5", "#d9d9d9", "#e5c494"),
)
START, REST = "start", "rest"


class Box(NamedTuple):
    lines: list[str]
    colour: str | None = None  # with none it is bare text
    is_thin: bool = False  # its action rests on little evidence


class Arrow(NamedTuple):
    tail: str
    head: str
    lines: list[str]


class Diagram(NamedTuple):
    boxes: dict[str, Box]  # by a name of letters and digits
    arrows: list[Arrow]
    notes: list[str]  # the caption, which holds none of the user's text
    is_tree: bool = False
