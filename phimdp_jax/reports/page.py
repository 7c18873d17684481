"""The HTML page. It is built as a tree, so no label can become markup, and it holds no script."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from phimdp_jax.controllers.drawing.canvas import render
from phimdp_jax.controllers.rules import rules
from phimdp_jax.controllers.wording import counted
from phimdp_jax.reports import figures, swept, tables
from phimdp_jax.reports.study import Problem, Study
from phimdp_jax.support.atomic import write_atomically
from phimdp_jax.support.errors import InputError
from phimdp_jax.support.markup import add, image, preformatted
from phimdp_jax.sweeps.cells import slug

PAGE, FIGURES = "report.html", "figures"
GENERATOR = "phimdp-report"
PIXELS_PER_INCH = 100
MOST_RULES = 200  # lines: nobody reads more on a page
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
pre { white-space: pre-wrap; background: #f5f5f5; padding: .6rem .8rem; font-size: 13px }
img { max-width: 100% }
figcaption, .note { color: #595959; font-size: 14px }
.caution { background: #fff4d6; border-left: 4px solid #d99a00; padding: .4rem .8rem }
@media (max-width: 44rem) {
  table, tbody { display: block }
  tr { display: grid; grid-template-columns: 1fr 1fr; gap: .15rem 1rem;
       padding: .6rem 0; border-bottom: 1px solid #ccc }
  tr:first-child { display: none }
  td { border: 0; padding: 0; text-align: left; white-space: normal }
  td::before { content: attr(data-heading); display: block; color: #595959; font-size: 12px;
               font-weight: normal }
  td.label { grid-column: 1 / -1; font-weight: 600; overflow-wrap: anywhere }
}
"""
METRICS = {
    "gain": "Gain, the exact long-run reward per step,",
    "sampled_reward": "Reward per step, sampled because some results have no exact gain,",
    "discounted_return": "Exact discounted return from the start",
    "episode_return": "Return per episode, sampled with learning and exploration off,",
}


@contextlib.contextmanager
def page_of(folder: Path, packages: dict[str, str]) -> Iterator[Element]:
    """Yields the body to fill, and then writes the page in place of an earlier report."""
    path = folder / PAGE
    if path.exists() and GENERATOR.encode() not in path.read_bytes()[:1000]:
        raise InputError(f"{path} was not written by this command; move it away")
    page, title = Element("html", lang="en"), f"Results in {folder.resolve().name}"
    head = add(page, "head")
    add(head, "meta", charset="utf-8")
    add(head, "meta", name="generator", content=GENERATOR)
    add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": POLICY})
    add(head, "title", title)
    add(head, "style").text = STYLE
    body = add(page, "body")
    add(body, "h1", title)
    yield body
    add(body, "h2", "Versions")
    add(body, "p", ", ".join(f"{name} {version}" for name, version in packages.items()))
    write_atomically(path, f"<!DOCTYPE html>\n{tostring(page, 'unicode', method='html')}\n")


def write_report(study: Study) -> Path:
    """Write the page and the figures into the study's folder."""
    with page_of(study.folder, study.packages) as body:
        _overview(body, study)
        stems = _distinct([slug([problem.label]) for problem in study.problems])
        if len(stems) > 1:
            contents = add(body, "nav")
            for problem, stem in zip(study.problems, stems, strict=True):
                add(contents, "a", problem.label, href=f"#{stem}").tail = " "
        for problem, stem in zip(study.problems, stems, strict=True):
            _section(add(body, "section", id=stem), study, problem, stem)
        _across_environments(body, study)
    return study.folder / PAGE


def _distinct(stems: list[str]) -> list[str]:
    """A slug has no underscore, so a numbered one cannot meet another."""
    return [s if stems.index(s) == index else f"{s}_{index + 1}" for index, s in enumerate(stems)]


def _overview(body: Element, study: Study) -> None:
    entries = [entry for problem in study.problems for entry in problem.entries]
    sizes = f"{counted(study.seeds, 'seed')} of {counted(study.steps, 'step')}"
    cells = f"{counted(len(entries), 'cell')}, each with " * (len(entries) > 1)
    add(body, "p", f"{cells}{sizes}.")
    done = sum(sum(row["steps"] == study.steps for row in entry.rows) for entry in entries)
    if done < (wanted := len(entries) * study.seeds):
        add(body, "p", f"Partial results: {done:,} of {wanted:,} seeds have finished.", "caution")


def _section(section: Element, study: Study, problem: Problem, stem: str) -> None:
    def show(picture: figures.Picture) -> None:
        add_picture(section, picture, study.folder / FIGURES, f"{stem}-{picture.name}")

    def show_best(optimum: str) -> None:
        if best := figures.best_controller(problem):
            caption = f"To print its rules: phimdp show {best.path}"
            picture = figures.controller_picture("Best controller", caption, best.controller)
            show(picture._replace(lead=best.earns + optimum))
            if len(lines := rules(best.controller)) <= MOST_RULES:
                add(folded := add(section, "details"), "summary", "Its rules")
                folded.append(preformatted(lines))

    add(section, "h2", problem.label)
    optimum = ""
    if problem.started and problem.optimum is not None:
        optimum = f" The optimum is {problem.optimum:.4g}."
    is_alone = len(problem.entries) == 1  # with nothing to compare, the controller is the news
    if is_alone and problem.started:
        show_best(optimum)
        add(section, "h3", "All the seeds")
    if problem.started:
        steps = max(row["steps"] for entry in problem.entries for row in entry.rows)
        add(section, "p", f"{METRICS[problem.metric]} after {steps:,} steps.{optimum}")
    add_table(section, tables.summary_table(problem, study.seeds), labels=1)
    for caution in tables.cautions(problem):
        add(section, "p", caution, "caution")
    if not problem.started:
        return
    show(figures.learning_curves(problem))
    for picture in swept.agent_settings(problem):
        show(picture)
    if len(comparisons := tables.comparison_table(problem)) > 1:
        add(section, "h3", "Paired comparisons")
        add_table(section, comparisons, labels=2)
        note = "Differences seed by seed. Intervals are not widened for the number of comparisons."
        add(section, "p", note, "note")
    if winners := figures.winning_maps(problem):
        show(winners)
    for picture in figures.search_pictures(problem):
        show(picture)
    if not is_alone:
        show_best(optimum)


def _across_environments(body: Element, study: Study) -> None:
    envs = list(dict.fromkeys(problem.env for problem in study.problems if problem.settings))
    for env, stem in zip(envs, _distinct([slug([env]) for env in envs]), strict=True):
        pictures = list(swept.environment_settings([p for p in study.problems if p.env == env]))
        if pictures:
            add(body, "h2", f"{env}, across its settings")
        for picture in pictures:
            add_picture(body, picture, study.folder / FIGURES, f"{stem}-{picture.name}")


def add_table(parent: Element, table: tables.Table, labels: int) -> None:
    """The first `labels` columns are text, and the rest are figures."""
    element = add(add(parent, "div", style="wide"), "table")
    for index, row in enumerate(table):
        line = add(element, "tr")
        for column, text in enumerate(row):
            cell = add(line, "td" if index else "th", text, "label" if column < labels else "")
            cell.set("data-heading", table[0][column])  # a narrow screen shows it beside the cell


def add_picture(parent: Element, picture: figures.Picture, folder: Path, stem: str) -> None:
    """Embed a picture, and store it as PNG and as PDF."""
    png = render(picture.figure, "png")
    write_atomically(folder / f"{stem}.png", png)
    write_atomically(folder / f"{stem}.pdf", render(picture.figure, "pdf"))
    add(parent, "h3", picture.title)
    if picture.lead:
        add(parent, "p", picture.lead)
    figure, width = add(parent, "figure"), picture.figure.get_figwidth() * PIXELS_PER_INCH
    embedded = image(png, "png", picture.title)
    embedded.set("width", f"{width:.0f}")
    figure.append(embedded)
    add(figure, "figcaption", picture.caption)
