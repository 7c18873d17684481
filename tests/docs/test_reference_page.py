"""docs/reference.md follows the code."""

import dataclasses

import pytest

from experiments import reference_page
from phimdp_jax.config import registry
from phimdp_jax.config.building import PARTS
from tests import adapter


def test_the_page_is_up_to_date():
    stored = reference_page.PAGE.read_text(encoding="utf-8")
    assert stored == reference_page.page(), "run `python -m experiments.reference_page`"


@pytest.mark.parametrize("kind", [kind for kind in registry.GROUPS if kind != "preset"])
def test_every_component_has_a_section_with_all_its_keys(kind):
    sections = reference_page.page().split("\n### ")
    for name in adapter.stock_names(kind):
        section = [text for text in sections if text.startswith(f"`{name}`")][-1]
        for field in dataclasses.fields(registry.load(kind, name)):
            key = field.name if field.name in PARTS else f"{kind}.{field.name}"
            assert f"`{key}`" in section
