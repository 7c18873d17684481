"""Pieces of HTML. They are built as trees, so no label can become markup."""

import base64
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from phimdp_jax.support.escaping import printable


def add(parent: Element, tag: str, text: str = "", style: str = "", **attributes: str) -> Element:
    """A new child of `parent`. `style` is its class."""
    element = SubElement(parent, tag, attributes | ({"class": style} if style else {}))
    element.text = printable(text)
    return element


def paragraph(text: str) -> Element:
    return add(Element("div"), "p", text)


def preformatted(lines: Sequence[str]) -> Element:
    element = Element("pre")
    element.text = "\n".join(map(printable, lines))
    return element


def table(rows: Sequence[Sequence[str]]) -> Element:
    """The first row is the heading."""
    element = Element("table")
    for index, row in enumerate(rows):
        line = add(element, "tr")
        for text in row:
            add(line, "td" if index else "th", text)
    return element


def image(content: bytes, subtype: str, description: str) -> Element:
    """An image that holds its own file."""
    source = f"data:image/{subtype};base64,{base64.b64encode(content).decode()}"
    return Element("img", src=source, alt=printable(description))


def view(*parts: Element) -> str:
    """The HTML of `parts`, one under another."""
    whole = Element("div")
    whole.extend(parts)
    return tostring(whole, "unicode", method="html")
