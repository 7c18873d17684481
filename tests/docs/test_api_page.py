"""docs/api.md follows the code, and leaves no public name out."""

import dataclasses
import inspect
import re

import pytest

from experiments import api_page


def test_the_page_is_up_to_date():
    stored = api_page.PAGE.read_text(encoding="utf-8")
    assert stored == api_page.page(), "run `python -m experiments.api_page`"


def test_every_name_has_a_section_with_all_its_fields_or_parameters():
    _, *parts = re.split(r"^### (?:class )?`(\w+)`$", api_page.page(), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert sections.keys() == api_page.PUBLIC.keys()
    for name, value in api_page.PUBLIC.items():
        if inspect.isfunction(value):
            expected = [f"{parameter}: " for parameter in inspect.signature(value).parameters]
        elif dataclasses.is_dataclass(value):
            expected = [f"| `{field.name}` |" for field in dataclasses.fields(value)]
        else:
            expected = [f"| `{field}` |" for field in getattr(value, "_fields", ())]
        assert all(text in sections[name] for text in expected), name
    assert "MapSpace(spec: Spec, history: History, cost: Cost)" in sections["MapSpace"]


def test_a_new_public_name_must_be_given_a_section(monkeypatch):
    monkeypatch.setitem(api_page.PUBLIC, "newcomer", print)
    with pytest.raises(api_page.UndocumentedError, match="add newcomer to SECTIONS"):
        api_page.page()
