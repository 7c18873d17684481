"""The XML of a POMDPX file, as elements that know their lines."""

import contextlib
import dataclasses
import re
from pathlib import Path
from xml.parsers import expat

from phimdp_jax import InputError
from phimdp_plugins.environments.pomdp.tokens import fault, quoted

_VALUES = ("ValueEnum", "NumValues")
_CHILDREN = {
    "": ("pomdpx",),
    "pomdpx": (
        *("Description", "Discount", "Variable"),
        *("InitialStateBelief", "StateTransitionFunction", "ObsFunction", "RewardFunction"),
    ),
    "Variable": ("StateVar", "ActionVar", "ObsVar", "RewardVar"),
    **dict.fromkeys(("StateVar", "ActionVar", "ObsVar"), _VALUES),
    **dict.fromkeys(
        ("InitialStateBelief", "StateTransitionFunction", "ObsFunction"), ("CondProb",)
    ),
    "RewardFunction": ("Func",),
    **dict.fromkeys(("CondProb", "Func"), ("Var", "Parent", "Parameter")),
    "Parameter": ("Entry",),
    "Entry": ("Instance", "ProbTable", "ValueTable"),
}
_ATTRIBUTES = {
    "StateVar": ("vnamePrev", "vnameCurr", "fullyObs"),
    **dict.fromkeys(("ActionVar", "ObsVar", "RewardVar"), ("vname",)),
    "Parameter": ("type",),
}
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")
# Writers put these at the top whatever they write, so the bytes are the better witness.
_CUSTOMARY = (b"iso-8859-1", b"us-ascii", b"utf-8", b"utf-16")


def is_xml(text: str) -> bool:
    return re.match(r"\s*<", text) is not None


def declared_encoding(path: str) -> str | None:
    """The code page that an XML file names for itself, if it is an unusual one."""
    with contextlib.suppress(OSError, ValueError):  # reading the whole file will say why
        if Path(path).is_file():  # a pipe can be read only once
            with Path(path).open("rb") as file:
                found = _ENCODING.match(file.read(200))
            if found and found[1].lower() not in _CUSTOMARY:
                return found[1].decode()
    return None


@dataclasses.dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = dataclasses.field(default_factory=list)
    pieces: list[str] = dataclasses.field(default_factory=list)  # of its text

    @property
    def words(self) -> list[str]:
        return "".join(self.pieces).split()

    def optional(self, *tags: str) -> "Element | None":
        found = [child for child in self.children if child.tag in tags]
        if len(found) > 1:
            raise found[1].fault(f"<{self.tag}> should have only one <{'> or <'.join(tags)}>")
        return found[0] if found else None

    def one(self, *tags: str) -> "Element":
        if (found := self.optional(*tags)) is None:
            raise self.fault(f"<{self.tag}> has no <{'> or <'.join(tags)}>")
        return found

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise self.fault(f"<{self.tag}> has no attribute {name}")
        return self.attributes[name].strip()

    def fault(self, message: str) -> InputError:
        return fault(self.line, message)


def read_root(text: str) -> Element:
    """The <pomdpx> element. Whatever the format does not have is refused."""
    # Namespaces stay unresolved, as POMDPs.jl has written files that declare them wrongly.
    parser = expat.ParserCreate()
    parser.buffer_text = True
    path = [Element("", {}, 1)]

    def begin(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, parser.CurrentLineNumber)
        _check(element, path[-1].tag)
        path[-1].children.append(element)
        path.append(element)

    def add_text(piece: str) -> None:
        if path[-1].tag not in _CHILDREN:
            path[-1].pieces.append(piece)
        elif not piece.isspace():
            raise path[-1].fault(f"<{path[-1].tag}> holds the stray text {quoted(piece.strip())}")

    def refuse_doctype(*_: object) -> None:
        reason = "its entities could expand without end, or read other files"
        raise fault(parser.CurrentLineNumber, f"a DOCTYPE is not read, as {reason}; delete it")

    parser.StartElementHandler = begin
    parser.EndElementHandler = lambda _: path.pop()
    parser.CharacterDataHandler = add_text
    parser.StartDoctypeDeclHandler = refuse_doctype
    if declaration := _DECLARATION.match(text):  # it is decoded, and XML allows no blank before
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise fault(error.lineno, f"not valid XML: {expat.ErrorString(error.code)}") from None
    return path[0].children[0]


def _check(element: Element, parent: str) -> None:
    tag, allowed = element.tag, _CHILDREN.get(parent, ())
    form = element.attributes.get("type", "TBL").strip() if tag == "Parameter" else "TBL"
    if form == "DD" or tag in ("DAG", "SubDAGTemplate"):
        raise element.fault('decision diagrams (type="DD") are not read; write tables (type="TBL")')
    if form != "TBL":
        raise element.fault(f"the type of <Parameter> should be TBL, not {quoted(form)}")
    if tag not in allowed:
        wanted = f"<{'> or <'.join(allowed)}>" if allowed else "text"
        raise element.fault(f"found the element {quoted(tag)} where {wanted} should be")
    for name in element.attributes:
        if parent and name not in _ATTRIBUTES.get(tag, ()):
            known = ", ".join(_ATTRIBUTES.get(tag, ())) or "none"
            raise element.fault(f"<{tag}> has no attribute {quoted(name)}. It can have: {known}")
