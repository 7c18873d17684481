"""The comments in which `fit` gives a log's evidence for a line. They hold only for its numbers."""

import re

NOTES = re.compile(
    r"  # ((not )?shown to be best; |no other action tried; )?tried in [0-9,]+ of [0-9,]+ steps?$",
    re.MULTILINE,
)


def without_notes(text: str) -> str:
    return NOTES.sub("", text)
