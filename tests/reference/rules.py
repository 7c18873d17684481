"""The rule language as the manual defines it. Each value is worked out afresh from the history."""

import functools
import math
import operator

from phimdp_jax.rules.tree import Among, Ban, Best, Compare, Go, Limit, Name, Number, Op, Pick

NAN = math.nan
SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
SIGNS |= {"=": operator.eq, "!=": operator.ne}


def holds(x):
    return x == x and x != 0


def murmur(bits):
    """The last stage of MurmurHash3."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits %= 2**32
        bits = (bits ^ (bits >> shift)) * factor
    return bits


class Episode:
    """`observe` takes in a reset, with no action, and then each step."""

    def __init__(self, rules, seed=0):
        self.rules, self.seed, self.history, self.state = rules, seed, [], rules.states[0]
        self.lets, self.stand_ins = dict(rules.lets), dict(rules.stand_ins)
        self.places, self.draws, self.known = {}, 0, {}
        for _, value in rules.stand_ins:
            self.number_draws(value, False)
        for _, value in rules.lets:
            self.number_draws(value, self.has_this(value))
        scores = {
            id(line.outcome.score)
            for state in rules.states
            for line in state.do
            if isinstance(line.outcome, Best)
        }
        for value in [*rules.expressions()][len(rules.stand_ins) + len(rules.lets) :]:
            self.number_draws(value, id(value) in scores)

    def has_this(self, node):
        if isinstance(node, Name):
            return node.name in self.lets and self.has_this(self.lets[node.name])
        return node in (Op("this"), Op("did this")) or any(map(self.has_this, node.args))

    def number_draws(self, node, per_action):
        if node == Op("random"):
            self.places[id(node)] = self.draws, per_action
            self.draws += len(self.rules.actions) if per_action else 1
        is_conditional = isinstance(node, Op) and node.name == "if"
        for arg in [node.args[k] for k in (1, 0, 2)] if is_conditional else node.args:
            self.number_draws(arg, per_action)

    def observe(self, observation, action=None, reward=0.0):
        self.history.append((observation, action, reward))
        lines = self.state.moves
        if action is None and self.rules.start is not None:
            lines = self.rules.start
        move = self.first(lines)
        if move not in (None, Go(None)):
            (self.state,) = (state for state in self.rules.states if state.name == move.state)

    def first(self, lines):
        for line in lines:
            if self.applies(line.condition):
                return self.first(line.outcome) if isinstance(line.outcome, tuple) else line.outcome
        return None

    def applies(self, condition):
        return condition is None or holds(self.now(condition))

    def now(self, node, this=None):
        return self.value(node, len(self.history) - 1, this)

    def act(self, mask=None):
        """An index, or the outputs."""
        doing, labels = self.first(self.state.do), self.rules.actions
        if self.rules.outputs:
            return [self.output(at, doing) for at in range(len(self.rules.outputs))]
        everything = [*range(len(labels))]
        if doing is None:
            liking = [self.history[-1][1] or 0, *everything]
        elif isinstance(doing, Pick):
            liking = [*map(labels.index, doing.actions), *everything]
        else:
            scores = [self.now(doing.score, this) for this in everything]
            liking = sorted(
                everything, key=lambda a: -scores[a] if holds(scores[a] or 1) else math.inf
            )
        allowed = [action for action in everything if mask is None or mask[action]]
        for guard in self.rules.guards:
            if isinstance(guard, Ban) and self.applies(guard.condition):
                liking = [
                    a for a in liking if (labels[a] in guard.actions) == (guard.word == "always")
                ]
        return next((action for action in liking if action in allowed), allowed[0])

    def output(self, at, doing):
        name, low, high, is_whole = self.rules.outputs[at]
        x = NAN if doing is None else self.now(doing.values[at])
        x = min(max(x if x == x else self.now(Name(name)), low), high)
        x = math.floor(x + 0.5) if is_whole else x
        for guard in self.rules.guards:
            if isinstance(guard, Limit) and guard.output == name and self.applies(guard.condition):
                least, most = self.now(guard.low), self.now(guard.high)
                if least == least:
                    x = max(x, (math.ceil if is_whole else float)(min(max(least, low), high)))
                if most == most:
                    x = min(x, (math.floor if is_whole else float)(min(max(most, low), high)))
        return x

    def value(self, node, time, this, raw=False):
        """With `raw`, fields have no stand-ins. The node is kept, so that its id stays its own."""
        key = (id(node), time, this, raw)
        if key not in self.known:
            self.known[key] = node, float(self.worked_out(node, time, this, raw))
        return self.known[key][1]

    def worked_out(self, node, time, this, raw):
        observation, action, _ = self.history[time]
        fields = {field.name: at for at, field in enumerate(self.rules.fields)}
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Name) and node.name in self.lets:
            return self.value(self.lets[node.name], time, this)
        if isinstance(node, Name) and node.name in fields:
            x = observation[fields[node.name]]
            is_filled = x != x and node.name in self.stand_ins and not raw
            return self.value(self.stand_ins[node.name], time, this, True) if is_filled else x
        if isinstance(node, Name):
            at = [output.name for output in self.rules.outputs].index(node.name)
            x, (_, low, high, _) = NAN if action is None else action[at], self.rules.outputs[at]
            return x if x == x else sorted([low, 0, high])[1]
        if isinstance(node, Among) and node.subject == "see":
            return observation in node.labels
        if isinstance(node, Among) and node.subject == "did":
            return action is not None and self.rules.actions[action] in node.labels
        if isinstance(node, Among):
            x = observation[at := fields[node.subject.name]]
            return (
                x == x and (self.rules.fields[at].labels[int(x)] in node.labels) != node.is_negated
            )
        if isinstance(node, Compare):
            xs = [self.value(arg, time, this, raw) for arg in node.args]
            passes = (SIGNS[sign](*xs[k : k + 2]) for k, sign in enumerate(node.signs))
            return all(x == x for x in xs) and all(passes)
        if node.name == "missing" and getattr(node.args[0], "name", None) in fields:
            raw = raw or isinstance(node.args[0], Name)
        courses = [[self.value(x, t, this, raw) for t in range(time + 1)] for x in node.args]
        return self.operation(node, time, this, courses)

    def operation(self, node, time, this, courses):
        _, action, reward = self.history[time]
        now = [course[-1] for course in courses]
        xs, others = (*courses, [], [])[:2]
        held = [t for t, x in enumerate(courses[-1] if courses else ()) if holds(x)]
        match node.name:
            case "reward" | "started" | "this":
                return {"reward": reward, "started": time == 0, "this": this}[node.name]
            case "did this":
                return action == this
            case "own":
                return now[1 + this]
            case "taken":
                return NAN if action is None else now[action]
            case "+" | "-" | "*":
                return {"+": operator.add, "-": operator.sub, "*": operator.mul}[node.name](*now)
            case "/":
                return now[0] / now[1] if now[1] != 0 else NAN
            case "neg" | "abs":
                return getattr(operator, node.name)(*now)
            case "and" | "or":
                return (all if node.name == "and" else any)(map(holds, now))
            case "not":
                return not holds(now[0])
            case "then":
                lags = [*enumerate(reversed(courses))]
                return all(lag <= time and holds(course[time - lag]) for lag, course in lags)
            case "if":
                return now[1] if holds(now[0]) else now[2]
            case "in":
                return now[0] in now[1:]
            case "min" | "max":
                return (
                    NAN if any(map(math.isnan, now)) else (min if node.name == "min" else max)(now)
                )
            case "missing":
                return math.isnan(now[0])
            case "random":
                place, per_action = self.places[id(node)]
                count = time * self.draws + place + (this if per_action else 0)
                return (murmur(murmur(self.seed + 1) + count * 0x9E3779B9) >> 8) / 2**24
            case "change":
                return xs[-1] - xs[max(time - 1, 0)]
            case "first":
                return xs[0]
            case "previous":
                return xs[max(time - int(now[1] if others else 1), 0)]
            case "average":
                mean = NAN
                for x, rate in zip(xs, others, strict=True):
                    if math.isfinite(x):
                        mean = mean + rate * (x - mean) if mean == mean else x
                return mean
            case "total":
                counted = xs[held[-1] :] if others and held else xs
                return functools.reduce(operator.add, filter(math.isfinite, counted), 0.0)
            case "since":
                return time - (held[-1] if held else 0)
        assert node.name == "last"
        return xs[held[-1]] if held else 0.0
