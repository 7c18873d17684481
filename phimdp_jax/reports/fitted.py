"""The page of a folder that `fit` wrote: what the controller is worth, and the evidence for it."""

import os
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from phimdp_jax.config import layering
from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.descriptions import describe_states
from phimdp_jax.controllers.rules import script_of
from phimdp_jax.controllers.usage import scope_of
from phimdp_jax.controllers.wording import action_label, counted
from phimdp_jax.evaluation.worth import Worth, Z
from phimdp_jax.reports import page
from phimdp_jax.reports.figures import controller_picture
from phimdp_jax.runs import folder as folders
from phimdp_jax.runs.stored import stored_document
from phimdp_jax.support.markup import add

MOST_RULES = 200  # the busiest; `phimdp show` prints them all


def is_fitted(folder: Path) -> bool:
    """Only a run that had no environment stores none."""
    if not os.path.isfile(folder / folders.CONFIG):  # noqa: PTH113 - never raises
        return False
    config = layering.read_toml(folder / folders.CONFIG)
    return config.get("format") == layering.FORMAT and "env" not in config


def write_fitted_report(folder: Path) -> tuple[Path, list[str]]:
    """Returns the page, and what it says of the controller's worth."""
    controller = Controller.load(path := folders.controller_path(folder, 0))
    with stored_document(folder / folders.CONFIG, layering.FORMAT, layering.VERSION) as config:
        log, steps = str(config["run"]["env"]), int(config["run"]["steps"])
        packages = dict(config["packages"])
    with page.page_of(folder, packages) as body:
        add(body, "p", f"A controller fitted to {counted(steps, 'step')} of {log}.")
        add(body, "h2", "What it is worth")
        if (folder / folders.WORTH).exists():
            worth = _add_evidence(body, folder, controller)
        else:
            worth = ["This folder holds no estimate. Fit the log again to get one."]
            add(body, "p", worth[0], "caution")
        caption = f"To print its rules: phimdp show {path}"
        picture = controller_picture("Controller", caption, controller)
        page.add_picture(body, picture, folder / page.FIGURES, picture.name)
    return folder / page.PAGE, worth


def _add_evidence(body: Element, folder: Path, controller: Controller) -> list[str]:
    stored = stored_document(folder / folders.WORTH, folders.WORTH_FORMAT, folders.WORTH_VERSION)
    with stored as document:
        worth = Worth(**{field: document[field] for field in Worth._fields})
        lines = worth.sentences("propensity" in document["columns"])
        for index, line in enumerate(lines):
            add(body, "p", line, "caution" * (index > 1))

        add(body, "h2", "Rules")
        if script_of(controller):
            add(body, "pre", str(controller))
            for remark in document["remarks"]:
                add(body, "p", str(remark))
        else:
            page.add_table(body, _by_state(controller, document), labels=1)

        add(body, "h2", "How the log was read")
        for role, names in document["columns"].items():
            add(body, "p", f"{role}: {', '.join(names)}")
        unused = [f"Not used: {', '.join(document['unused'])}"] * bool(document["unused"])
        for note in (*unused, *document["notes"]):
            add(body, "p", str(note), "note")
    return lines


def _by_state(controller: Controller, document: Any) -> list[list[str]]:
    described = describe_states(controller, scope_of(controller, everything=True))
    rules = sorted(enumerate(document["rules"]), key=lambda rule: -rule[1]["steps"])
    table = [["State", "Do", "Steps tried", "Next best", "Lead in standard errors", "Better?"]]
    for state, rule in (rule for rule in rules[:MOST_RULES] if rule[1]["steps"]):
        lead = rule["lead"]
        compared = ["none tried", "-"] if lead is None else [str(rule["rival"]), f"{lead:.1f}"]
        name = f"{state}: {described.get(state) or 'always'}"
        tried = rule["steps"] if controller.support is None else controller.support[state]
        cells = [name, action_label(controller, state), f"{tried:,}", *compared]
        table.append([*cells, "shown" if (lead or 0) > Z else "not shown"])
    return table
