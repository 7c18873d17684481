"""A proposer is a way of learning: it turns the history into candidates for the race."""

import abc
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from phimdp_jax.controllers.drafting import as_text, drafted
from phimdp_jax.controllers.replaying import values_over
from phimdp_jax.core.record import Record
from phimdp_jax.core.senses import Senses
from phimdp_jax.core.spec import NO_CHOICES, Spec
from phimdp_jax.interfaces.component import Component
from phimdp_jax.interfaces.perception import Perception
from phimdp_jax.rules.tree import Name, Rules, reads_action
from phimdp_jax.support.escaping import in_quotes
from phimdp_jax.support.own_plugins import own_plugin


@dataclasses.dataclass(frozen=True, kw_only=True)
class Evidence:
    """What a proposer learns from."""

    spec: Spec
    """The problem. The `let` lines of a user's rules count as further fields."""
    record: Record
    """Every step so far. With no sensors, its one reading is the observation's index."""
    best: Sequence[Any] = ()
    """Its own proposals that are in the race, the best first."""
    most_tests: int | None = None
    """The most tests that a controller may make, if the user has said."""
    perception: Perception | None = None
    """The agent's, if it applies to this problem."""
    outputs: np.ndarray | None = None
    """[M, K]: the numbers that led to each moment, if the problem takes only numbers."""
    memories: Sequence[str] = ()
    """Expressions, such as totals and timers, that the proposers' `screen` has found to matter."""
    states: np.ndarray | None = None
    """[M]: the state of the agent's machine at each moment, for as long as that has no rivals."""
    reads_reward: bool = True
    """Whether a controller may read the reward."""

    @property
    def in_race(self) -> bool:
        """Whether a race is on. If not, a proposal starts one, so it should be likely to win."""
        return self.states is None

    def as_quantity(self) -> "Evidence | None":
        """The same, with the action as one whole output, if the problem's actions count something.

        Rules that set that output may then be proposed.
        """
        spec = self.spec
        if len(spec.outputs) != 1 or spec.masked or spec.takes_only_numbers:
            return None
        sent = spec.outputs[0].low + np.maximum(self.record.actions, 0)[:, None]
        record = self.record._replace(actions=np.minimum(self.record.actions, 0))
        spec = dataclasses.replace(spec, actions=(NO_CHOICES,))
        parsed = zip(self.memories, self._as_lets(self.memories).lets, strict=True)
        memories = [text for text, (_, x) in parsed if not reads_action(x)]  # it has no labels left
        about: Any = {"record": record, "outputs": sent.astype(float), "memories": memories}
        return dataclasses.replace(self, spec=spec, **about)

    def values(self, expressions: Sequence[str]) -> np.ndarray:
        """[M, K]: the value of each expression of the rule language, at each moment of the record.

        A missing reading counts as its field's median, as it does in `rules`.
        """
        rules = self._as_lets(expressions)
        return values_over(rules, [Name(name) for name, _ in rules.lets], self.record, self.outputs)

    def _as_lets(self, expressions: Sequence[str]) -> Rules:
        lets = (f'let "\\t{at}" = {text}' for at, text in enumerate(expressions))
        return drafted(self.spec, self.record.readings, lets)

    def rules(self, lines: Iterable[str]) -> str:
        """The text of whole rules: these lines, tidied, under the problem's declarations."""
        return as_text(drafted(self.spec, self.record.readings, lines))

    @staticmethod
    def quoted(name: str) -> str:
        """A name or a label as rules can hold it, whatever its spelling."""
        return in_quotes(name)


class Refit(NamedTuple):
    """A proposal to fit the agent's automata, which then also explore in turns of their own."""

    senses: Senses | None  # the symbols that they read; None for the problem's own observations


class Proposer(Component, abc.ABC):
    """Proposes controllers, which then race in trials. It runs on the host, in plain NumPy."""

    kind = "proposer"
    needs_perception: ClassVar[bool] = False
    """Whether it sits out where no tests are learned."""
    refits: ClassVar[bool] = False
    """Whether it proposes `Refit`s. It is then called whenever the agent is due for a fit."""
    imitates: ClassVar[bool] = False
    """Whether its rules are to predict a log's actions. It then sits out of races."""
    sets_numbers: ClassVar[bool] = False
    """Whether its rules can have outputs. Only such proposers are asked where those are needed."""
    has_model: ClassVar[bool] = False
    """Whether its first rules are to outrank its others, until trials show otherwise."""
    waits: ClassVar[bool] = False
    """Whether a machine with no other rivals goes without trials, until this proposes something."""
    growth: ClassVar[float] = 1.2
    """By what factor the history grows between two calls. A costly proposer may ask for more."""

    @abc.abstractmethod
    def propose(self, evidence: Evidence, rng: np.random.Generator) -> Iterable[Any]:
        """The likeliest first: each the text of some rules, or `Senses` whose symbols are actions.

        Real trials go on to tune the numbers that its best rules mark with `~`. All its chance
        comes from `rng`.
        """

    def screen(self, evidence: Evidence) -> Sequence[str]:
        """Optionally, memories to offer to every proposer. It is called before each `propose`."""
        return ()


def usual_proposers() -> dict[str, Proposer]:
    """Those of an agent that lists none."""
    return {name: own_plugin(name, "phimdp_jax.proposers")() for name in ("machines", "reflex")}
