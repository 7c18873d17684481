"""On random rules and awkward inputs, every way of running them agrees with the oracle."""

import functools
import re

import jax
import numpy as np
import pytest

import phimdp_jax as phi
from phimdp_jax.rules.parser import parse
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.source import Source
from tests.controllers.test_exports import COMPILER, STRICT
from tests.reference.rules import Episode
from tests.rules import driving
from tests.rules.programs import random_inputs, random_rules

pytestmark = pytest.mark.filterwarnings("ignore:<rules>")  # many random lines can never hold


@functools.cache
def case(seed):
    """A controller, its rules, an episode's moments, and the oracle's actions."""
    text = "\n".join(rules_lines(random_rules(seed)))
    rules = parse(Source(text, "random"))
    oracle, moments, expected, action = Episode(rules, driving.SEED), [], [], None
    for seen, reward, mask, other in random_inputs(rules, seed):
        oracle.observe(seen, action, reward)
        moments.append((action, seen, reward, mask))
        expected.append(oracle.act(mask))
        action = expected[-1] if other is None else other
    return phi.Controller.from_rules(text), rules, moments, expected


def test_printing_and_parsing_gives_the_same_tree():
    for seed in range(300):
        text = "\n".join(rules_lines(rules := random_rules(seed)))
        assert parse(Source(text, "random")) == rules, text
        assert text.replace("\n", "").isprintable()


def test_the_random_rules_do_not_just_repeat_one_action():
    assert np.mean([len({*map(str, case(seed)[3])}) > 1 for seed in range(100)]) > 0.8


@pytest.mark.parametrize("drive", [driving.by_methods, driving.by_python])
def test_python_agrees(drive):
    for seed in range(150):
        *given, expected = case(seed)
        assert drive(*given) == expected, seed


def test_the_runner_agrees_and_no_output_is_missing():
    for seed in range(100):
        controller, rules, moments, _ = case(seed)
        runner, oracle, action = controller.runner(), Episode(rules, 5), None
        for _, seen, reward, mask in moments:
            oracle.observe(seen, action, reward)
            given = driving.raw(rules, seen)
            if action is None:
                taken = runner.reset(given, mask=mask or None, seed=5)
            else:
                taken = runner.step(given, reward, mask=mask or None)
            action = oracle.act(mask)
            assert taken == (action if rules.outputs else rules.actions[action]), seed
            assert np.isfinite(action).all()


@pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
@pytest.mark.parametrize("language", [STRICT[:1], ("-x", "c++", "-std=c++11")], ids=["c", "c++"])
def test_c_agrees_and_states_its_size(language, tmp_path):
    cases = [case(seed) for seed in range(60)]
    flags = (*language, *STRICT[1:], "-O2", "-ffp-contract=fast")
    results = driving.by_c([each[:3] for each in cases], tmp_path, flags)
    for seed, (size, taken) in enumerate(results):
        assert taken == cases[seed][3], seed
        stated = re.search(
            r"takes (one int|at most (\d+) bytes)", (tmp_path / f"c{seed}.h").read_text()
        )
        assert size == int(stated[2] or 4)


@pytest.mark.parametrize("seed", range(20))
def test_jax_agrees(seed):
    *given, expected = case(seed)
    assert driving.by_jax(*given) == expected


def test_jax_tries_many_numbers_at_once():
    text = "fields level\noutput valve from 0 to 100\ndo valve = ~40 + ~2 * total(3 - level)"
    functions = phi.JaxController(phi.Controller.from_rules(text))

    def second_output(numbers):
        state = functions.reset(numbers, np.array([1.0]))
        return functions.act(functions.step(numbers, state, functions.act(state), [2.0], 0.0))

    assert functions.numbers.tolist() == [40, 2]
    outputs = jax.jit(jax.vmap(second_output))(np.array([[40.0, 2], [0, 10], [50, 50]]))
    assert outputs.tolist() == [[46], [30], [100]]
