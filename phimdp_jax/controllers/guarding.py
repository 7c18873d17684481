"""Rules that learning starts from: their names, and their guards and lets in other controllers."""

import dataclasses

from phimdp_jax.controllers.controller import Controller, Written
from phimdp_jax.controllers.rules import about_gaps, fields_by_use, script_of
from phimdp_jax.controllers.script import Script
from phimdp_jax.controllers.translation import declared, whole_rules
from phimdp_jax.core.spec import Spec
from phimdp_jax.rules import tree
from phimdp_jax.rules.printer import rules_lines
from phimdp_jax.rules.tree import VERSION, Name, Rules
from phimdp_jax.support.errors import InputError


def with_their_names(spec: Spec, given: Script) -> Spec:
    """Where the rules match the problem by position, what is learned takes their words."""
    binding, found = given.binding, given.rules
    if len(found.actions) == spec.num_actions:
        spec = dataclasses.replace(
            spec, actions=tuple(found.actions[x] for x in binding.own_actions)
        )
    if spec.takes_only_numbers:  # and their bounds, which may be narrower
        outputs = tuple(found.outputs[x] for x in binding.own_actions)
        spec = dataclasses.replace(spec, outputs=outputs)
    if spec.sensors is None or binding.fields is None:
        return spec
    names = {place: field.name for field, place in zip(found.fields, binding.fields, strict=True)}
    fields = [x._replace(name=names.get(at, x.name)) for at, x in enumerate(spec.sensors.fields)]
    return dataclasses.replace(
        spec, sensors=dataclasses.replace(spec.sensors, fields=tuple(fields))
    )


def with_given(controller: Controller, given: Rules, spec: Spec) -> Controller:
    """As written rules, which also hold the `given` guards, and the given `let`s that either needs.

    The spec has the given names. Those lines read every field just as they did in their own file.
    """
    script, offered = script_of(controller), dict(given.lets).keys()
    borrowed = offered & {*fields_by_use(controller)[0], *(script.fields_read if script else ())}
    if not (given.guards or borrowed):
        return controller
    needed = _needed([*Rules((), guards=given.guards).expressions(), *map(Name, borrowed)], given)
    own = script.rules if script else whole_rules(controller, taken=needed | offered)
    lets = tuple(each for each in given.lets if each[0] in needed)
    if clash := needed & {each[0] for each in own.lets if each not in lets}:
        raise InputError(f"your rules and a proposal both define {min(clash)!r}")
    if spec.sensors is not None and (borrowed or needed - offered - {x.name for x in own.fields}):
        own = dataclasses.replace(own, fields=declared(spec.sensors.fields))
    stand_ins = [each for each in own.stand_ins if each[0] not in needed]
    stand_ins += [each for each in given.stand_ins if each[0] in needed]
    guarded = dataclasses.replace(
        own,
        actions=given.actions if given.guards else own.actions,
        stand_ins=tuple(stand_ins),
        lets=tuple(dict.fromkeys((*lets, *own.lets))),
        guards=given.guards,
    )
    lines = [f"version {VERSION}", *about_gaps(guarded), *rules_lines(guarded), ""]
    return Written(Script.of_text("\n".join(lines), "the guarded rules", warns=False))


def _needed(waiting: list[tree.Expression], given: Rules) -> set[str]:
    """The names of the fields and lets that these read, however indirectly."""
    definitions = dict((*given.stand_ins, *given.lets))
    found: set[str] = set()
    while waiting:
        names = {node.name for node in tree.walk(waiting.pop()) if isinstance(node, Name)} - found
        waiting += [definitions[name] for name in names & definitions.keys()]
        found |= names
    return found
