"""What `show` prints: the rules that matter, with their evidence as comments."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from phimdp_jax.controllers import patterns
from phimdp_jax.controllers.descriptions import describe_states
from phimdp_jax.controllers.machine import OBSERVATION, START, Machine
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.translation import Translation
from phimdp_jax.controllers.usage import Scope, scope_of
from phimdp_jax.controllers.wording import THIN_EVIDENCE, counted, percent
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.program import SEEN
from phimdp_jax.rules.spelling import listed, name_text
from phimdp_jax.rules.tree import Line, Rules, State
from phimdp_jax.support.escaping import printable

SCREEN = 28  # lines: with a prompt and a note, they fill a small terminal
MOST_CELLS = 24  # of a grid that is shown; a larger one would bury the rules
HEADING = re.compile(r"# [0-9,]+ states?\. It reads ")


def rules(controller: Machine, *, every_state: bool = False) -> list[str]:
    """They can be loaded. What never happens is left out, unless `every_state` asks for it."""
    if script := script_of(controller):
        text = [printable(line.expandtabs(4)) for line in script.text.rstrip().split("\n")]
        heading = _heading(controller, SEEN.name in script.program.inputs)
        return [heading, *text[bool(HEADING.match(text[0])) :]]
    found, left_out = _shown(controller, every_state)
    gaps = about_gaps(found)
    if not every_state and (found.grid is None or found.grid.size > MOST_CELLS):
        left_out += ["how readings become observations"] * bool(found.grid)
        fields = found.fields * (found.grid is None)
        found = dataclasses.replace(found, observations=None, grid=None, fields=fields)
    heading = _heading(controller, len(controller.start) > 1)
    notes = [f"# {sentence}" for sentence in about_omissions(left_out)]
    return [heading, *gaps, *rules_lines(found), *notes]


def script_of(controller: Machine) -> Script | None:
    """If it was written as rules."""
    return getattr(controller, "_script", None)


def reads_reward(controller: Machine) -> bool:
    if script := script_of(controller):
        return script.program.reads_reward
    by_level = controller.next_state.reshape(-1, len(controller.rewards or [0]))
    return bool((by_level != by_level[:, :1]).any())


def size_of(controller: Machine) -> int:
    """Its states and its terms, of which the reward is one."""
    if script := script_of(controller):
        return controller.num_states + script.rules.terms
    tests = controller.senses.tests if controller.senses else ()
    return controller.num_states + reads_reward(controller) + sum(len(x.terms) for x in tests)


def about_gaps(found: Rules) -> list[str]:
    """A comment on what a missing reading does, if no line of these learned rules says it."""
    if found.grid is not None:
        cell = "the last observation" if found.grid.values else "its lowest bin"
        return [f"# A missing reading counts as {cell}."]
    is_open = found.fields and {*Script(found).fields_read} - dict(found.stand_ins).keys()
    return ["# A comparison with a missing reading does not hold."] if is_open else []


def fields_by_use(controller: Machine) -> tuple[list[str], list[str]]:
    """The names of the fields that it reads, and of the others."""
    names = [field.name for field in controller.sensors.fields] if controller.sensors else []
    if script := script_of(controller):
        read = script.fields_read
    elif controller.senses is not None:
        read = [names[x.source] for x in controller.senses.terms if isinstance(x.source, int)]
    else:
        read = names * bool(controller.sensors and controller.sensors.grid)
    return [name for name in names if name in read], [name for name in names if name not in read]


def _heading(controller: Machine, sees: bool) -> str:
    has_reward = reads_reward(controller)
    read = listed(fields_by_use(controller)[0], name_text)
    if not read and sees and controller.senses is None:
        read = ["the observation"]
    *others, last = [*read, *["the reward"] * has_reward] or ["no observation"]
    what = f"{', '.join(others)} and {last}" if others else last
    what += (", but not the reward" if read else " and no reward") * (not has_reward)
    return f"# {counted(controller.num_states, 'state')}. It reads {what}."


def _shown(controller: Machine, every_state: bool) -> tuple[Rules, list[str]]:
    """With what they leave out."""
    translation, scope = Translation(controller), shown_scope(controller, every_state)
    if controller.senses is not None and translation.is_reflex:
        return translation.reflex(lambda states: _reflex_evidence(controller, states)), []
    states = scope.states.tolist()
    if patterns.are_patterns(controller, states):
        first = ["an episode's first steps, until a line holds"]
        left_out = omissions(controller, scope) + first * patterns.lacks_first_steps(controller)
        return _by_patterns(translation, scope), left_out
    if controller.contexts is not None:
        return _shown(dataclasses.replace(controller, contexts=None), every_state)
    described = {} if controller.senses else describe_states(controller, scope)
    ways = {state: [f"after: {text}"] for state, text in described.items() if text}
    notes = {s: "; ".join([*_evidence(controller, scope, s), *ways.get(s, [])]) for s in states}
    found = translation.machine(notes, None if every_state else scope)
    others = ["moves after other actions"]
    left_out = omissions(controller, scope, translation.lacks_moves)
    return found, left_out + others * translation.lacks_other_actions


def _by_patterns(translation: Translation, scope: Scope) -> Rules:
    controller, contexts = translation.controller, translation.controller.contexts
    assert contexts is not None
    spelled, lines = patterns.Patterns(controller, translation.tests), []
    # A start comes first, since it would pass for a step with a reward of 0.
    order = {s: ((START, 0) not in contexts[s], contexts[s]) for s in scope.states.tolist()}
    for state in sorted(order, key=order.__getitem__):
        seen = [index for kind, index in reversed(contexts[state]) if kind == OBSERVATION]
        words = ", then ".join(
            filter(None, (controller.phrases[x] for x in seen if controller.phrases))
        )
        note = "; ".join(filter(None, [words, *_evidence(controller, scope, state)]))
        lines.append(Line(spelled.condition(contexts[state]), translation.pick(state), note))
    return translation.rules([State(None, tuple(lines))])


def shown_scope(controller: Machine, everything: bool = False) -> Scope:
    """A tree with no record of its use is cut down to the leaves that have evidence."""
    if controller.contexts is None or controller.usage is not None or everything:
        return scope_of(controller, everything)
    scope, support = scope_of(controller, everything=True), controller.support
    return (
        scope
        if support is None or not support.any()
        else scope._replace(states=np.flatnonzero(support))
    )


def omissions(controller: Machine, scope: Scope, lacks_moves: bool = False) -> list[str]:
    """What the scope leaves out, if anything."""
    hidden, usage = controller.num_states - len(scope.states), controller.usage
    parts = [counted(hidden, "state")] * bool(hidden)
    if usage is not None:
        steps = counted(int(usage.moves.sum() + usage.ends.sum()), "step")
        parts, why = (
            parts + ["the moves"] * lacks_moves,
            f"that never came up in {steps} of its own actions",
        )
    elif controller.contexts is None:
        unsure = " or has no evidence for" * (controller.support is not None)
        why = f"that the policy never reaches{unsure}"
    else:
        why = "with no evidence"
    return [f"{' and '.join(parts)} {why}"] if parts else []


def about_omissions(left_out: Sequence[str]) -> list[str]:
    return [f"Left out: {'; '.join(left_out)}."] if left_out else []


def _evidence(controller: Machine, scope: Scope, state: int) -> list[str]:
    facts = [] if scope.shares is None else [f"{percent(scope.shares[state])} of the time"]
    if controller.is_shown is not None:
        facts.append("not " * (not controller.is_shown[state]) + "shown to be best")
    if controller.support is not None:
        steps = int(controller.support[state])
        thin = ", thin evidence" * (steps < THIN_EVIDENCE and controller.is_shown is None)
        facts.append(f"tried in {counted(steps, 'step')}{thin}" if steps else "no evidence")
    if (usage := controller.usage) is not None and usage.ends[state]:
        facts.append("the episode may end" if usage.moves[state].any() else "the episode ends")
    return facts


def _reflex_evidence(controller: Machine, states: np.ndarray) -> str:
    """That of a log, if it came from one."""
    if controller.is_shown is None or controller.support is None:
        return ""
    support = controller.support[states]
    is_shown = controller.is_shown[states][support > 0].all() and support.any()
    return (
        f"{'not ' * (not is_shown)}shown to be best; tried in {counted(int(support.sum()), 'step')}"
    )
