"""Random models written in random forms are read back, and random damage is only ever refused."""

import contextlib
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phimdp_jax as phi
from phimdp_plugins.environments.pomdp.assembly import assemble
from phimdp_plugins.environments.pomdp.endings import absorbing_states, ended_in
from phimdp_plugins.environments.pomdp.parser import parse

QUICK = settings(max_examples=150, deadline=None, derandomize=True, database=None)


class RandomFile:
    """Writes statements and, as the oracle, carries each out on dense arrays."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.sizes = dict(zip("sao", rng.integers(1, 5, 3).tolist(), strict=True))
        self.named = {axis: rng.random() < 0.5 for axis in "sao"}
        self.axes = {"T": "ass", "O": "aso", "R": "asso"}
        self.dense = {k: np.zeros([self.sizes[x] for x in axes]) for k, axes in self.axes.items()}
        self.sign = rng.choice([1, -1])
        preamble = ["discount : 0.95", f"values : {'reward' if self.sign > 0 else 'cost'}"]
        for axis, word in zip("sao", ("states", "actions", "observations"), strict=True):
            names = " ".join(f"{axis}-{index}" for index in range(self.sizes[axis]))
            preamble.append(f"{word} : {names if self.named[axis] else self.sizes[axis]}")
        self.lines = [*rng.permutation(preamble), self.write_start()]
        for _ in range(rng.integers(20)):
            self.write_any(rng.choice(["T", "O", "R"]))
        for name in "TO":
            self.mend_rows(name)

    def text(self):
        gaps = [" ", " ", " ", "\t", "\n", "\n\n", " # T: 1 2\n"]
        words = " ".join(self.lines).split()
        text = "".join(word + gaps[self.rng.integers(len(gaps))] for word in words)
        return text.replace(" :", ":").replace(": ", ":") if self.rng.random() < 0.5 else text

    def name(self, axis, index):
        if isinstance(index, slice):
            return "*"
        return f"{axis}-{index}" if self.named[axis] and self.rng.random() < 0.7 else str(index)

    def numbers(self, values):
        styles = ["{:g}", "{:.4f}", "{:.3e}", "{:.3E}"]
        return " ".join(styles[self.rng.integers(4)].format(x) for x in np.ravel(values))

    def distributions(self, shape):
        return self.rng.multinomial(4, np.full(shape[-1], 1 / shape[-1]), shape[:-1]) / 4

    def write_start(self):
        states, form = self.sizes["s"], self.rng.integers(6)
        some = self.rng.permutation(states)[: self.rng.integers(1, states + 1)]
        listed, marked = " ".join(self.name("s", s) for s in some), np.isin(range(states), some)
        if form == 0:
            weights = self.distributions((states,))
            line = f"start : {self.numbers(weights)}"
        elif form == 1:
            weights, line = np.arange(states) == some[0], f"start : {self.name('s', some[0])}"
        elif form == 2:
            weights, line = marked, f"start include : {listed}"
        elif form == 3 and not marked.all():
            weights, line = ~marked, f"start exclude : {listed}"
        else:
            weights, line = np.ones(states), "start : uniform" if form == 4 else ""
        self.start = weights / weights.sum()
        return line

    def write(self, name, where, values, text=None):
        self.dense[name][where] = values
        indices = " : ".join(map(self.name, self.axes[name], where))
        self.lines.append(f"{name} : {indices} {text or self.numbers(values)}")

    def write_any(self, name):
        rng, shape = self.rng, self.dense[name].shape
        given_axes = rng.integers(len(shape) - 2, len(shape) + 1)
        where = tuple(slice(None) if rng.random() < 0.4 else rng.integers(n) for n in shape)
        where, rest, form = where[:given_axes], shape[given_axes:], rng.integers(3)
        if name == "R":
            self.write(name, where, rng.integers(-3, 4, rest) * 2.5)
        elif not rest:
            self.write(name, where, rng.integers(5) / 4)
        elif form == 0:
            self.write(name, where, 1 / rest[-1], "uniform")
        elif form == 1 and len(rest) == 2 and rest[0] == rest[1]:
            self.write(name, where, np.eye(rest[0]), "identity")
        elif form == 1 and len(rest) == 1 and name == "T":
            self.write(name, where, self.start, "reset")
        else:
            self.write(name, where, self.distributions(rest))

    def mend_rows(self, name):
        table = self.dense[name]
        for row in map(tuple, np.argwhere(~np.isclose(table.sum(-1), 1))):
            wanted = self.distributions(table.shape[-1:])
            if self.rng.random() < 0.5:
                self.write(name, row, wanted)
            for column in np.flatnonzero(table[row] != wanted):
                self.write(name, (*row, column), wanted[column])


@QUICK
@given(st.integers(0, 2**32))
def test_a_model_in_random_forms_is_read_back(seed):
    file = RandomFile(seed)
    model = assemble(parse(file.text()), first_action=0)
    model = ended_in(model, absorbing_states(model))
    moves, sights, rewards = (file.dense[name] for name in "TOR")
    joint = moves[..., None] * sights[:, None]
    actions, states = moves.shape[:2]
    assert (model.num_states, model.num_actions) == (states, actions)

    def row(index, column):
        table, span = np.zeros(sights.shape[1:]), slice(*model.offsets[index : index + 2])
        np.add.at(table, (model.next_state[span], model.observation[span]), column[span])
        return table

    reached = file.start @ np.linalg.matrix_power(np.eye(states) + moves.sum(0), states) > 0
    stays = np.isclose(np.einsum("ass->as", moves), 1).all(0)
    ends = reached & stays & ~((joint > 0) & (rewards != 0)).any((0, 2, 3))
    for state, action in itertools.product(range(states), range(actions)):
        index, possible = state * actions + action, joint[action, state] > 0
        assert np.allclose(row(index, model.probability), joint[action, state])
        assert (row(index, model.reward) == file.sign * rewards[action, state] * possible).all()
        assert (row(index, model.terminated) == (ends[:, None] & possible)).all()
    assert np.allclose(row(model.start_row, model.probability), file.start[:, None] * sights[0])


WORDS = """T O R : * - + # start include exclude uniform identity reset states actions observations
values cost discount 0 1 2 7 0.5 -1 1e400 1e-400 nan 1_0 ٣ ² . e 99999999999999999999 s-0 a-0"""
PIECES = st.sampled_from([*WORDS.split(), "\n", ""]) | st.text(max_size=3)


@pytest.mark.slow
@settings(QUICK, max_examples=600)
@given(st.integers(0, 50), st.lists(st.tuples(st.floats(0, 1), st.booleans(), PIECES), max_size=4))
def test_damaged_files_raise_only_input_errors(seed, edits):
    words = "\n ".join(RandomFile(seed).lines).split(" ")
    for place, replaces, piece in edits:
        at = int(place * (len(words) - 1))
        words[at : at + replaces] = [piece]
    with contextlib.suppress(phi.InputError):
        model = assemble(parse(" ".join(words)))
        assert (model.probability > 0).all()
        assert np.isfinite(model.reward).all()
