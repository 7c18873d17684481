"""Random rules, and awkward inputs for them."""

import math
import random
import re

from phimdp_jax import Field, Output
from phimdp_jax.rules import tree
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.spelling import RESERVED, STATEMENTS, usual_path
from phimdp_jax.rules.tree import Among, Compare, Line, Name, Number, Op, Rules, State
from tests.controllers.test_exports import AWKWARD

WORDS = ["if", "state", "do", "best", "best-guess", "this", "reward", "to", "or", "total", "whole"]
WORDS += [
    "stay",
    "else",
    "at",
    "x",
    "a-b",
    "-1",
    "0",
    "3",
    "4",
    "5",
    "t.a",
    "obs[0]",
    "obs[1]",
    "é",
]
WORDS += ["door open", "# no", "a, b", "CHANGE", "NAME_x", "1e5", "limit.x", "never", "missing"]
NUMBERS = (0.0, 1.0, -1.0, 2.0, 0.1, 0.5, 2.5, -3.7, 0.30000000000000004, 1e6 + 0.5, 1e200, 1e-7)
READINGS = (*NUMBERS, math.nan, math.nan, math.inf, -math.inf, 0.2, 0.3, math.nextafter(0.1, 0))


class Maker:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        names = iter(rng.sample(sorted({*AWKWARD, *WORDS}), 12))
        self.fields, self.observations, self.outputs, self.actions = (), None, (), ()
        if rng.random() < 0.75:
            self.fields = tuple(self.field(next(names)) for _ in range(rng.randint(1, 4)))
        else:
            self.observations = self.labels(2, 6)
        if rng.random() < 0.3:
            bounds = [(0, 20, True), (-3, -1, True), (-1.5, 2.5, False), (0.1, 1e6, False)]
            self.outputs = tuple(Output(next(names), *x) for x in rng.sample(bounds, 2))
        else:
            self.actions = self.labels(2, 5)
        self.names = [Name(each.name) for each in (*self.fields, *self.outputs)]
        self.wide, self.unused = [], names
        self.states = self.labels(1, 4) if rng.random() < 0.6 else (None,)

    def labels(self, least, most):
        size = self.rng.randint(least, most)
        if self.rng.random() < 0.2:
            return tuple(map(str, range(size)))
        return tuple(self.rng.sample(sorted({*AWKWARD, *WORDS}), size))

    def some(self, labels, most=3):
        return tuple(self.rng.sample(labels, self.rng.randint(1, min(most, len(labels)))))

    def field(self, name):
        path = usual_path(name) if self.rng.random() < 0.8 else ("7", 7, name)
        return Field(name, path, self.labels(2, 4) if self.rng.random() < 0.2 else ())

    def number(self):
        return Number(self.rng.choice(NUMBERS), self.rng.random() < 0.3)

    def leaf(self, has_this):
        rng = self.rng
        found = [self.number(), Op("reward"), Op("random"), *self.names, *self.names]
        found += [Op("started")] * (rng.random() < 0.3)
        found += [Op("this"), tree.DID_THIS, tree.DID_THIS, *self.wide] * has_this
        found += [Among("did", self.some(self.actions))] if self.actions else []
        found += [Among("see", self.some(self.observations))] * 3 if self.observations else []
        for name, _, labels in (field for field in self.fields if field.labels):
            chosen = self.some(labels)
            found.append(Among(Name(name), chosen, len(chosen) == 1 and rng.random() < 0.5))
        return rng.choice(found)

    def expression(self, depth=3, has_this=False):
        rng = self.rng
        if depth == 0 or rng.random() < 0.15:
            return self.leaf(has_this)
        a, b, c = (self.expression(depth - 1, has_this) for _ in range(3))
        if self.actions and rng.random() < 0.08:
            entries = tuple(self.expression(depth // 2, has_this) for _ in self.actions)
            is_own = has_this and rng.random() < 0.7
            return Op("own", (Op("this"), *entries)) if is_own else Op("taken", entries)
        name = rng.choice([*"+-*/+-*<<<", "neg", "not", "and", "or", "then", "if", "in", *CALLS])
        texts = [Name(field.name) for field in self.fields if field.labels]
        if name in ("<", "in", "neg") and (a in texts or b in texts or isinstance(a, Number)):
            a, b = (
                Op("abs", (a,)),
                Op("abs", (b,)),
            )  # or they would read as labels, or as one number
        if name == "<":
            args = (a, rng.choice([Op("abs", (b,)), self.number(), self.number()]), c)
            args = args[: rng.choice([2, 2, 3])]
            return Compare(tuple(rng.choice(tree.COMPARISONS) for _ in args[1:]), args)
        special = {"in": (a, Number(1.0), Number(-3.7)), "if": (a, b, c), "neg": (a,), "not": (a,)}
        special |= {"average": (a, Number(0.3)), "previous": (a, Number(rng.randrange(4)))}
        least, most = CALLS.get(name, (2, 3 if name.isalpha() else 2))
        return Op(name, special.get(name, (a, b, c)[: rng.randint(least, min(most, 3))]))

    def condition(self):
        if self.rng.random() < 0.5:
            return self.expression(2)
        return Compare((self.rng.choice("<>"),), (Op("abs", (self.expression(2),)), self.number()))

    def lines(self, outcome, least):
        lines = [Line(self.condition(), outcome()) for _ in range(self.rng.randint(least, 3))]
        return (*lines, *[Line(None, outcome()) for _ in range(self.rng.random() < 0.4)])

    def either(self, outcome):
        if self.rng.random() < 0.8:
            return outcome()
        return Line(self.condition(), outcome()), Line(None, outcome())

    def move(self):
        return self.either(lambda: tree.Go(self.rng.choice([None, *self.states, *self.states])))

    def doing(self):
        if self.outputs:
            return tree.Set((self.expression(), self.expression()))
        if self.rng.random() < 0.35:
            return tree.Best(self.expression(3, has_this=True))
        return self.either(lambda: tree.Pick(self.some(self.actions)))

    def guard(self):
        when = self.condition() if self.rng.random() < 0.85 else None
        if self.outputs:
            output = self.rng.choice(self.outputs).name
            return tree.Limit(output, self.expression(1), self.expression(1), when)
        return tree.Ban(self.rng.choice(["never", "always"]), self.some(self.actions, 2), when)

    def let(self):
        name = next(self.unused)
        value = self.expression(2, has_this=bool(self.actions) and self.rng.random() < 0.3)
        is_wide = any(x in (Op("this"), tree.DID_THIS, *self.wide) for x in tree.walk(value))
        (self.wide if is_wide else self.names).append(Name(name))
        return name, value

    def rules(self):
        rng = self.rng
        filled = [field for field in self.fields if not field.labels and rng.random() < 0.3]
        stand_ins = tuple((field.name, self.expression(1)) for field in filled)
        lets = tuple(self.let() for _ in range(rng.randrange(4)))
        guards = tuple(self.guard() for _ in range(rng.randrange(3)))
        if self.states == (None,):
            states, start = (State(None, self.lines(self.doing, 1)),), None
        else:
            states = tuple(
                State(name, (Line(None, self.doing()),), self.lines(self.move, 0))
                for name in self.states
            )
            start = self.lines(self.move, 0) if rng.random() < 0.4 else None
        declared = (self.actions, self.outputs, self.fields, self.observations, None)
        return Rules(states, *declared, stand_ins, lets, guards, start)


CALLS = {name: sizes for name, sizes in (tree.FUNCTIONS | tree.MEMORIES).items() if sizes[0]}


def random_rules(seed):
    return Maker(seed).rules()


def random_inputs(rules, seed, steps=25):
    """For each moment: an observation, a reward, a mask, and any action to take for its own."""
    rng = random.Random(seed)

    def reading(field=None):
        if field and field.labels:
            return rng.choice([math.nan, *map(float, range(len(field.labels)))])
        return rng.choice(READINGS) if rng.random() < 0.6 else rng.gauss(0, 2)

    for time in range(steps):
        seen = [*map(reading, rules.fields)] or rng.choice(rules.observations)
        mask = [rng.random() < 0.6 for _ in rules.actions]
        mask = mask if any(mask) and rng.random() < 0.5 else [True] * len(mask)
        other = [reading(), reading()] if rules.outputs else rng.randrange(len(rules.actions))
        yield seen, rng.choice(NUMBERS) * (time > 0), mask, other if rng.random() < 0.2 else None


def damaged(seed, rng):
    """The text of random rules, with a few of its words cut, repeated or replaced."""
    pieces = re.findall(r"\w+|\W", "\n".join(rules_lines(random_rules(seed))))
    others = [*WORDS, *AWKWARD, *STATEMENTS, *RESERVED, *"(),:~=\n#", "9" * 400, "within", "from"]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(pieces))
        new = rng.choice(
            [[], [rng.choice(others)], [rng.choice(pieces)], [f" {rng.choice(others)} "]]
        )
        pieces[at : at + rng.choice([0, 1, 1, 3])] = new
    return "".join(pieces)
