"""The HTML page. It is built as a tree, so no label can become markup, and it holds no script."""

import base64
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from phimdp_jax.controllers.drawing.canvas import counted, render
from phimdp_jax.reports import figures, tables
from phimdp_jax.reports.study import Problem, Study
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.escaping import printable
from phimdp_jax.sweeps.cells import slug

PAGE, FIGURES = "report.html", "figures"
GENERATOR = "phimdp-report"
PIXELS_PER_INCH = 100
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { border-top: 1px solid #ccc; margin-top: 2.5rem; padding-top: 1rem }
nav a { margin-right: 1.2rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #e4e4e4; text-align: right }
th { border-color: #888; vertical-align: bottom }
td { white-space: nowrap }
.label { text-align: left; white-space: normal; min-width: 9rem }
figure { margin: 0 }
img { max-width: 100% }
figcaption, .note { color: #595959; font-size: 14px }
.caution { background: #fff4d6; border-left: 4px solid #d99a00; padding: .4rem .8rem }
"""
METRICS = {
    "gain": "Gain, the exact long-run reward per step,",
    "sampled_reward": "Reward per step, sampled because some results have no exact gain,",
    "episode_return": "Return per episode, sampled with learning and exploration off,",
}


def write_report(study: Study) -> Path:
    """Write the page and the figures into the study's folder, in place of an earlier report."""
    path = study.folder / PAGE
    if path.exists() and GENERATOR.encode() not in path.read_bytes()[:1000]:
        raise InputError(f"{path} was not written by this command; move it away")
    page, title = Element("html", lang="en"), f"Results in {study.folder.resolve().name}"
    head = _add(page, "head")
    _add(head, "meta", charset="utf-8")
    _add(head, "meta", name="generator", content=GENERATOR)
    _add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": POLICY})
    _add(head, "title", title)
    _add(head, "style").text = STYLE
    body = _add(page, "body")
    _add(body, "h1", title)
    _overview(body, study)
    stems = _distinct([slug([problem.label]) for problem in study.problems])
    if len(stems) > 1:
        contents = _add(body, "nav")
        for problem, stem in zip(study.problems, stems, strict=True):
            _add(contents, "a", problem.label, href=f"#{stem}").tail = " "
    for problem, stem in zip(study.problems, stems, strict=True):
        _section(_add(body, "section", id=stem), study, problem, stem)
    _add(body, "h2", "Versions")
    _add(body, "p", ", ".join(f"{name} {version}" for name, version in study.packages.items()))
    write_atomically(path, f"<!DOCTYPE html>\n{tostring(page, 'unicode', method='html')}\n")
    return path


def _distinct(stems: list[str]) -> list[str]:
    """A slug has no underscore, so a numbered one cannot meet another."""
    return [s if stems.index(s) == index else f"{s}_{index + 1}" for index, s in enumerate(stems)]


def _overview(body: Element, study: Study) -> None:
    entries = [entry for problem in study.problems for entry in problem.entries]
    sizes = f"{counted(study.seeds, 'seed')} of {counted(study.steps, 'step')}"
    _add(body, "p", f"{counted(len(entries), 'cell')}, each with {sizes}.")
    done = sum(min(len(entry.last_rows), study.seeds) for entry in entries)
    if done < (wanted := len(entries) * study.seeds):
        _add(body, "p", f"Partial results: {done:,} of {wanted:,} seeds have finished.", "caution")


def _section(section: Element, study: Study, problem: Problem, stem: str) -> None:
    def show(picture: figures.Picture) -> None:
        _picture(section, picture, study.folder / FIGURES, f"{stem}-{picture.name}")

    _add(section, "h2", problem.label)
    if problem.started:
        optimum = "" if problem.optimum is None else f" The optimum is {problem.optimum:.4g}."
        _add(section, "p", f"{METRICS[problem.metric]} after {study.steps:,} steps.{optimum}")
    _table(section, tables.summary_table(problem, study.seeds), labels=1)
    for caution in tables.cautions(problem):
        _add(section, "p", caution, "caution")
    if not problem.started:
        return
    show(figures.learning_curves(problem))
    if len(comparisons := tables.comparison_table(problem)) > 1:
        _add(section, "h3", "Paired comparisons")
        _table(section, comparisons, labels=2)
        note = "Differences seed by seed. Intervals are not widened for the number of comparisons."
        _add(section, "p", note, "note")
    for picture in figures.search_pictures(problem):
        show(picture)
    if best := figures.best_controller(problem):
        show(best)


def _table(parent: Element, table: tables.Table, labels: int) -> None:
    """The first `labels` columns are text, and the rest are figures."""
    element = _add(_add(parent, "div", style="wide"), "table")
    for index, row in enumerate(table):
        line = _add(element, "tr")
        for column, text in enumerate(row):
            _add(line, "td" if index else "th", text, "label" if column < labels else "")


def _picture(parent: Element, picture: figures.Picture, folder: Path, stem: str) -> None:
    """Embed a picture, and store it as PNG and as PDF."""
    image = render(picture.figure, "png")
    write_atomically(folder / f"{stem}.png", image)
    write_atomically(folder / f"{stem}.pdf", render(picture.figure, "pdf"))
    _add(parent, "h3", picture.title)
    figure, width = _add(parent, "figure"), picture.figure.get_figwidth() * PIXELS_PER_INCH
    source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
    _add(figure, "img", src=source, alt=picture.title, width=f"{width:.0f}")
    _add(figure, "figcaption", picture.caption)


def _add(parent: Element, tag: str, text: str = "", style: str = "", **attributes: str) -> Element:
    element = SubElement(parent, tag, attributes | ({"class": style} if style else {}))
    element.text = printable(text)
    return element
