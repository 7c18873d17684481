"""The POMDPX reader, against dense arrays that are filled in as each entry is written."""

import contextlib
import itertools
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phimdp_jax as phi
from phimdp_jax.evaluation.gain import random_gain
from phimdp_plugins.environments.pomdp import pomdpx
from phimdp_plugins.environments.pomdp.assembly import assemble
from tests.reference.gain import outcomes

QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def factor(variable, parents, *entries, tag="CondProb"):
    kind = "ProbTable" if tag == "CondProb" else "ValueTable"
    body = "".join(
        f"<Entry><Instance>{instance}</Instance><{kind}>{numbers}</{kind}></Entry>"
        for instance, numbers in entries
    )
    head = f"<Var>{variable}</Var><Parent>{parents or 'null'}</Parent>"
    return f"<{tag}>{head}<Parameter>{body}</Parameter></{tag}>"


def document(variables, start, moves, sights, rewards):
    """Each section is one line, from line 3 on."""
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<pomdpx version="1.0"><Description>Café</Description><Discount>0.9</Discount>
<Variable>{variables}<RewardVar vname="pay"/></Variable>
<InitialStateBelief>{start}</InitialStateBelief>
<StateTransitionFunction>{moves}</StateTransitionFunction>
<ObsFunction>{sights}</ObsFunction>
<RewardFunction>{rewards}</RewardFunction>
</pomdpx>"""


def state(name, values, visible=False):
    names = f'vnamePrev="{name}0" vnameCurr="{name}1" fullyObs="{str(visible).lower()}"'
    return f"<StateVar {names}>{listing(values)}</StateVar>"


def other(tag, name, values):
    return f'<{tag} vname="{name}">{listing(values)}</{tag}>'


def listing(values):
    tag = "NumValues" if isinstance(values, int) else "ValueEnum"
    return f"<{tag}>{values}</{tag}>"


# Knocking tells whether anyone is in. Walking changes the floor, and costs 2 when going up.
HOUSE = document(
    state("floor", "down up", visible=True)
    + state("host", "out in")
    + other("ActionVar", "do", "knock walk")
    + other("ObsVar", "ear", "hush steps"),
    factor("floor0", "", ("-", "uniform")) + factor("host0", "", ("-", "0.75 0.25")),
    factor("floor1", "do floor0", ("knock - -", "identity"), ("walk - -", "0 1 1 0"))
    + factor("host1", "host0", ("- -", "identity")),
    factor("ear", "do host1", ("* * hush", "1"), ("knock in -", "0 1")),
    factor("pay", "do floor1", ("walk up", "-2"), tag="Func")
    + factor("pay", "ear", ("steps", "8"), tag="Func"),
)
HOUSE_RANDOM_GAIN = -2 / 4 + 8 * 0.25 / 2


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "model.pomdpx"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        env = phi.make_environment(path)
        assert env.spec
        return env

    return load


def test_visible_variables_are_seen_from_the_start_and_hidden_ones_are_not(load):
    env = load(HOUSE)
    assert env.spec.observations == ("(down hush)", "(down steps)", "(up hush)", "(up steps)")
    start = [outcome[:3] for outcome in outcomes(env.model, env.model.start_row)]
    assert start == [(0.375, 0, 0), (0.125, 1, 0), (0.375, 2, 2), (0.125, 3, 2)]


@pytest.mark.parametrize(
    "saved",
    [
        HOUSE,
        HOUSE.encode("latin-1"),
        f"\n  {HOUSE}".encode("utf-16"),
        HOUSE.replace("ISO-8859-1", "windows-1251").replace("é", " Кафе").encode("cp1251"),
        HOUSE.replace('version="1.0">', "xmlns:='schema' xsi:noNamespaceSchemaLocation='x.xsd'>"),
        HOUSE.replace("ValueTable", "ProbTable").replace("<Entry>", "<!-- a -->\n<Entry>"),
    ],
    ids=["utf-8", "latin-1", "utf-16", "declared", "bad namespace", "comments"],
)
def test_files_as_people_save_them(load, saved):
    assert random_gain(load(saved).model) == pytest.approx(HOUSE_RANDOM_GAIN)


def test_an_mdp_needs_neither_a_start_nor_observations(load):
    text = document(
        state("cell", 2, visible=True) + other("ActionVar", "do", 1),
        *("", factor("cell1", "cell0", ("- -", "identity")), ""),
        factor("pay", "cell0", ("-", "1 4"), tag="Func"),
    )
    env = load(re.sub("<(InitialStateBelief|ObsFunction)>.*", "", text))
    assert (env.spec.actions, env.spec.observations) == (("a0",), ("s0", "s1"))
    assert random_gain(env.model) == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<Parameter>", '<Parameter type="DD">', "line 4: decision diagrams"),
        ("<pomdpx", '<!DOCTYPE pomdpx [<!ENTITY a "aa">]><pomdpx', "line 2: a DOCTYPE"),
        ("Café", "&a;", "line 2: not valid XML: undefined entity"),
        ("</pomdpx>", "", "line 8: not valid XML"),
        ("<RewardVar", "<TerminalStateRewardVar", "line 3: .*'TerminalStateRewardVar'"),
        ("fullyObs", "fullyobs", "line 3: .* no attribute 'fullyobs'"),
        ("0.75 0.25", "0.75 0.35", "line 4: the probabilities of host0 sum to 1.1"),
        ("0.75 0.25", "0,75 0,25", "line 4: .* write decimals with a point"),
        ("0.75 0.25", "1.25 -0.25", "line 4: a probability should be"),
        ("0 1 1 0", "0 1 1", "line 5: this entry needs 4 numbers, but has 3"),
        ("walk - -", "knock - -", r"line 5: .* floor1 given \(walk down\) sum to 0"),
        ("walk - -", "run - -", "line 5: 'run' is not a value of do"),
        ("walk - -", "walk -", "line 5: .* each of 'do floor0 floor1', but has 2"),
        ("knock - -", "knock * -", "line 5: 'identity' needs"),
        ("do host1", "do host0", "line 6: 'host0' cannot be in this <Parent>"),
        ("<Var>host1", "<Var>floor1", "line 5: floor1 has a <CondProb> already"),
        ("out in", "in in", "line 3: 'in' is listed twice"),
        ('vname="ear"', 'vname="do"', "line 3: two variables are called 'do'"),
    ],
)
def test_faults_name_their_line(load, old, new, message):
    with pytest.raises(phi.InputError, match=f"model.pomdpx: {message}"):
        load(HOUSE.replace(old, new, 1))


def test_variables_that_depend_on_each_other_are_refused(load):
    circle = HOUSE.replace("do floor0", "do host1").replace("<Parent>host0", "<Parent>floor1")
    with pytest.raises(phi.InputError, match=r"line 5: .* in a circle"):
        load(circle)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [([2] * 60, "too many states"), ([10**12], "too many states"), ([3, 3_000], "81,000,000")],
)
def test_sizes_are_checked_before_factors_are_multiplied_out(load, sizes, message):
    names = [f"v{index}_" for index in range(len(sizes))]
    text = document(
        "".join(map(state, names, sizes)) + other("ActionVar", "do", 1),
        *("".join(factor(name + time, "", ("-", "uniform")) for name in names) for time in "01"),
        *("", ""),
    )
    load(HOUSE)  # so that imports are not measured
    tracemalloc.start()
    try:
        with pytest.raises(phi.InputError, match=message):
            load(text)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


class RandomNetwork:
    """Two variables of each kind, of which x is visible. An array has an axis for every one."""

    AXES = ("a", "b", "x0", "y0", "x1", "y1", "o", "p")

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        a, b, x, y, o, p = rng.integers(1, 4, 6).tolist()
        self.sizes = dict(zip(self.AXES, (a, b, x, y, x, y, o, p), strict=True))
        declared = state("x", x, visible=True) + state("y", y)
        declared += other("ActionVar", "a", a) + other("ActionVar", "b", b)
        declared += other("ObsVar", "o", o) + other("ObsVar", "p", p)
        sections = [
            [self.write("y0", "x0"), self.write("x0", "")],
            [self.write("y1", "a b x0 y0 x1"), self.write("x1", "a b x0 y0")],
            [self.write("o", "a b x1 y1"), self.write("p", "a x1 y1 o")],
            [self.write("pay", " ".join(self.AXES)) for _ in range(2)],
        ]
        self.text = document(declared, *(first[0] + second[0] for first, second in sections))
        start, moves, sights, rewards = ([array for _, array in pair] for pair in sections)
        self.start = (start[0] * start[1]).ravel()
        self.joint = moves[0] * moves[1] * sights[0] * sights[1]
        self.reward = rewards[0] + rewards[1]

    def write(self, variable, candidates):
        """A factor with some of these parents, in any order: its text, and its array."""
        rng, is_reward = self.rng, variable == "pay"
        parents = rng.permutation(candidates.split())[: rng.integers(is_reward, 4)].tolist()
        axes = parents + [variable] * (not is_reward)
        array, entries = np.zeros([self.sizes[axis] for axis in axes]), []
        for turn in range(rng.integers(1, 5)):
            forms = rng.choice(["*", "-", "named"][: 3 if turn else 2], len(axes)).tolist()
            forms[-1] = forms[-1] if is_reward else "-"
            entries.append(self.write_entry(array, axes, forms, is_reward))
        text = factor(
            variable, " ".join(parents), *entries, tag="Func" if is_reward else "CondProb"
        )
        shape = [size if axis in axes else 1 for axis, size in self.sizes.items()]
        return text, array.transpose(np.argsort(list(map(self.AXES.index, axes)))).reshape(shape)

    def write_entry(self, array, axes, forms, is_reward):
        rng, where, words = self.rng, [], []
        for axis, form, size in zip(axes, forms, array.shape, strict=True):
            index, letter = rng.integers(size), "saaoo"["abop".find(axis) + 1]
            where.append(slice(index, index + 1) if form == "named" else slice(None))
            words.append(f"{letter}{index}" if form == "named" else form)
        shape = [size if form == "-" else 1 for form, size in zip(forms, array.shape, strict=True)]
        listed, numbers = [size for size, f in zip(shape, forms, strict=True) if f == "-"], None
        if is_reward:
            values = rng.integers(-3, 4, shape)
        elif len(listed) == 2 and listed[0] == listed[1]:
            values, numbers = np.eye(listed[0]).reshape(shape), "identity"
        elif rng.random() < 0.2:
            values, numbers = 1 / shape[-1], "uniform"
        else:
            values = rng.multinomial(4, np.full(shape[-1], 1 / shape[-1]), shape[:-1]) / 4
        array[tuple(where)] = values
        return " ".join(words), numbers or " ".join(map(str, values.ravel()))


@QUICK
@given(st.integers(0, 2**32))
def test_a_random_network_is_multiplied_out(seed):
    network = RandomNetwork(seed)
    matrices = pomdpx.parse(network.text)
    model, shape = assemble(matrices), tuple(network.sizes.values())
    joint, reward = np.zeros(shape), np.zeros(shape)
    for hidden, action in itertools.product(range(model.num_states), range(model.num_actions)):
        before = *np.unravel_index(action, shape[:2]), *np.unravel_index(hidden, shape[2:4])
        for chance, after, seen, paid, _ in outcomes(model, hidden * model.num_actions + action):
            x, o, p = map(int, re.findall(r"\d", matrices.observations[seen]))
            assert x == after // shape[5]
            cell = *before, x, after % shape[5], o, p
            joint[cell], reward[cell] = chance, paid
    assert np.allclose(joint, network.joint)
    assert (reward == network.reward * (joint > 0)).all()
    assert np.allclose(matrices.start.toarray(), network.start)


WORDS = """* - null uniform identity 0 1 2 -1 0.5 1e400 nan ٣ 9999999999999999999 s0 a0 x0 x1 y1 a o
pay <Entry> </Entry> <Var>a</Var> <NumValues>2</NumValues> <ObsFunction/> & ]]>"""
PIECES = st.sampled_from([*WORDS.split(), ""]) | st.text(max_size=2)


@settings(QUICK, max_examples=300)
@given(st.integers(0, 50), st.lists(st.tuples(st.integers(0, 9999), PIECES), max_size=3))
def test_damaged_files_raise_only_input_errors(seed, edits):
    parts = re.split(r"(<[^>]*>| )", RandomNetwork(seed).text)
    words = [at for at, part in enumerate(parts) if part.strip() and part[0] != "<"]
    for place, piece in edits:
        parts[words[place % len(words)]] = piece
    with contextlib.suppress(phi.InputError):
        model = assemble(pomdpx.parse("".join(parts)))
        assert (model.probability > 0).all()
        assert np.isfinite(model.reward).all()
