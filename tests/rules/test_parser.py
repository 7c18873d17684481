"""What is refused or warned of, and where the message points."""

import random
import warnings

import pytest

import phimdp_jax as phi
from phimdp_jax.rules import checks, tree
from phimdp_jax.rules.parser import parse
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.source import Source
from tests.reference.rules import Episode
from tests.rules.programs import damaged, random_inputs, random_rules

HEAD = "fields temperature, mode (idle, busy)\nactions off, on\n"


def parsed(text):
    return parse(Source(text, "t.rules"))


def test_an_error_shows_the_file_the_line_and_the_nearest_name(tmp_path):
    (path := tmp_path / "heat.rules").write_text(f"{HEAD}\n  2 * temperatur < 20: do on\n")
    with pytest.raises(phi.InputError) as error:
        phi.Controller.load(path)
    assert str(error.value).splitlines() == [
        f"{path}:4:7: unknown name 'temperatur'. Did you mean 'temperature'?",
        "      2 * temperatur < 20: do on",
        "          ^",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("do of", "3:4: unknown action 'of'. Did you mean 'off'?"),
        ("do best own(1, 2, 3)", "3:9: own takes 2 arguments, not 3: one for each action"),
        ("own(1, 2) > 1: do on", "3:1: own has a meaning only in `do best`"),
        ("do best own(x1 to x2)", "3:13: unknown name 'x1'"),
        ("nevr on if reward > 3", "3:6: .* Did you mean 'never'"),
        ("temperature < 20 do on", "3:18: expected ':' or an operator, not 'do'"),
        ("temperature < 20,5: do on", "3:17: .* not ','"),
        ("temperature < : do on", "3:15: expected a number, a name or a condition"),
        ("if temperature < 20: do on", "with no `if`"),
        ("temperature ≥ 2: do on", "Write >= for that"),
        ("temperature > 1 andy: do on", "not 'andy'"),
        ("temperature > 20°C: do on", "not '°'"),
        ("temperature > 1e999: do on", "too large"),
        ('"temperature > 2: do on', "3:1: this quote is not closed"),
        ('"a\\q" > 2: do on', r"unknown escape \\q"),
        ("mode = bussy: do on", "3:8: unknown label 'bussy'. Did you mean 'busy'"),
        ("temperature in (a, b): do on", "should be numbers"),
        ("on: do off", "write `did on`"),
        ("see hot: do on", "this one has fields"),
        ("totl(reward): do on", "unknown function 'totl'. Did you mean 'total'"),
        ("average(reward): do on", "average takes 2 arguments, not 1"),
        ("average(reward, 2): do on", "the rate should be above 0"),
        ("previous(reward, 1.5): do on", "a whole number from 0 to 1000"),
        ("did this: do on", "only in `do best`"),
        ("let n = total(did this)\nn > 1: do on", "4:1: 'n' depends on `this`"),
        ("let a = b\nlet b = 1\ndo on", "3:9: 'b' is not defined yet"),
        ("let mode = 1\ndo on", "'mode' is in use already"),
        ("let reward = 1\ndo on", 'write "reward"'),
        ("let limit = 1\nlimit > 2: do on", 'write "limit" in double quotes'),
        ("actions a, b\ndo on", "3:1: line 2 has said this already"),
        ("output u from 0 to 1\ndo on", "`actions` or outputs"),
        ("do valve = 3", "unknown output 'valve'. Declare it"),
        ("state a: do on\n  go to state b", "4:15: unknown state 'b'"),
        ("state a: do on\nstate a: do off", "4:7: there is a state 'a' already"),
        ("state a: do on\n  reward > 1: do off", "on a state's own line"),
        ("stay", "belongs under a `state`"),
        ("if missing: temp = 2\ndo on", "unknown field 'temp'"),
        ("never on if reward > 1", "no line says what to `do`"),
        ("version 2\nnew words", "version 2; this release reads 1"),
        ("do on or else off,", "ends after a comma"),
        ("reward > " + "-" * 5_000 + "1: do on", "nested too deeply: the limit is 100"),
        ("reward" + " + 1" * 5_000 + ": do on", "nested too deeply"),
        ("#" * 100_001, "3:1: too long a line"),
        ("\n" * 5_000_000, "too long: the limit is 5,000,000 characters"),
        ("never 0 to 999999999", "this range is too long"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(phi.InputError, match=message):
        parsed(HEAD + text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("output a from 0 to 1\noutput b from 0 to 1\ndo a = 1", "'b' is left out"),
        ("output a from 1 to 0\ndo a = 1", "lower bound should come first"),
        ("output a from 0 to 2.5 whole\ndo a = 1", "whole bounds"),
        ("actions a, b, a\ndo a", "1:15: the action 'a' is listed twice"),
        ("actions 0 to 256\ndo 0", "too many actions"),
        ("fields x\nbins x at 1\nactions a\ndo a", "a label for each of 2 cells"),
        (
            "actions a\n" + "".join(f"previous(reward + {k}, 1000): do a\n" for k in range(60)),
            "too many memories",
        ),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_in_the_declarations_is_named(text, message):
    with pytest.raises(phi.InputError, match=message):
        phi.Controller.from_rules(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_an_editor_saves_it_reads_like_a_clean_one(tmp_path, encoding):
    clean = "fields température, b\nactions off, on\ntempérature < 20: do on\notherwise: do off"
    typed = "\n\tfields température,  # in °C\n  b \n\nactions\xa0off,on\n"
    typed += "température<2e1 : do on\n# why\notherwise:do off\n\n"
    (path := tmp_path / "x.txt").write_bytes(typed.replace("\n", "\r\n").encode(encoding))
    assert parsed(phi.Controller.load(path).export("rules")) == parsed(clean)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("temperature > 5: do on\ntemperature >= 7: do off", ["4:1: this can never apply"]),
        ("temperature > 7: do on\ntemperature > 5: do off", []),
        ("temperature < 1 and temperature > 2: do on", ["3:1: this can never hold"]),
        ("did on and did off: do on", ["3:1: this can never hold"]),
        ("do on\nreward > 1: do off", ["4:1: this can never apply"]),
        ("temperature < 5: do on\ntemperature >= 5: do off\notherwise: do on", []),  # if missing
        ("random() < 0.5: do on\nrandom() < 0.2: do off", []),
        ("state a: do on\nstate b: do off\n  go to state a", ["4:1: nothing leads to this state"]),
        ("at the start: go to state b\nstate a: do on\nstate b: do off", ["4:1: nothing leads"]),
    ],
)
def test_what_can_never_happen_is_warned_of(text, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        phi.Controller.from_rules(HEAD + text)
    assert len(caught) == len(expected)
    assert all(f"<rules>:{x}" in str(w.message) for x, w in zip(expected, caught, strict=True))


def test_a_line_that_is_warned_of_never_applies():
    checked = 0
    for seed in range(150):
        source = Source("\n".join(rules_lines(random_rules(seed))), "")
        rules, messages = parse(source), checks.warnings_on(parse(source), source)
        oracle, action = Episode(rules), None
        for seen, reward, mask, _ in random_inputs(rules, seed, steps=10):
            oracle.observe(seen, action, reward)
            action = oracle.act(mask)
            for lines in (x for state in rules.states for x in (state.do, state.moves)):
                taken = next((x for x in lines if oracle.applies(x.condition)), None)
                if taken and not isinstance(taken.outcome, tuple):
                    assert not any(
                        x.startswith(":{}:{}: this".format(*taken.place)) for x in messages
                    )
        checked += len(messages)
    assert checked > 20


@pytest.mark.filterwarnings("ignore:<rules>")
def test_damaged_rules_give_a_controller_or_a_clear_error():
    rng, refused = random.Random(0), 0
    for seed in range(400):
        try:
            phi.Controller.from_rules(damaged(seed, rng)).export("python")
        except phi.InputError as error:
            assert str(error).startswith("<rules>:") and str(error).replace("\n", "").isprintable()
            refused += 1
    assert 100 < refused < 400


def test_a_text_that_looks_like_python_is_only_a_label(tmp_path):
    label = f'__import__("pathlib").Path({str(tmp_path / "ran")!r}).touch()'
    state = tree.State(None, (tree.Line(None, tree.Pick((label,))),))
    controller = phi.Controller.from_rules("\n".join(rules_lines(tree.Rules((state,), (label,)))))
    assert controller.runner().reset("x") == label and not (tmp_path / "ran").exists()


def test_a_range_of_names_stands_for_them_and_counts_as_one_term():
    line = "do best own(q[0] to q[3]) - taken(q[3] to q[0])"
    rules = parsed(text := f"fields q[0] to q[3]\nactions a, b, c, d\n{line}")
    assert rules_lines(rules)[-1] == line and rules.terms == 2
    runner = phi.Controller.from_rules(text).runner()
    assert runner.reset([1, 5, 9, 2]) == "a"  # nothing was taken, so every score is missing
    assert runner.step([1, 5, 9, 2]) == "c"
