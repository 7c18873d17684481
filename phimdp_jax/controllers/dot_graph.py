"""The controller's diagram in Graphviz's language, whole, for styling by hand."""

from phimdp_jax.controllers.diagram import whole_machine
from phimdp_jax.controllers.machine import Machine


def dot_graph(controller: Machine) -> str:
    diagram = whole_machine(controller)
    lines = [
        *(f"// {note}" for note in diagram.notes),
        "digraph controller {",
        "  rankdir=LR;",
        '  node [shape=box, style="rounded,filled", fontname="Helvetica"];',
        '  edge [fontname="Helvetica"];',
    ]
    for name, box in diagram.boxes.items():
        look = "shape=plain, style=solid" if box.colour is None else f'fillcolor="{box.colour}"'
        lines.append(f"  {name} [label={_quoted(box.lines)}, {look}];")
    for arrow in diagram.arrows:
        lines.append(f"  {arrow.tail} -> {arrow.head} [label={_quoted(arrow.lines)}];")
    return "\n".join([*lines, "}", ""])


def _quoted(lines: list[str]) -> str:
    """Inside quotes, Graphviz still expands backslash codes and HTML entities."""
    codes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(line.translate(codes) for line in lines) + '"'
