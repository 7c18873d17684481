"""One seed's fit in NumPy arrays, with the view of the problem that it was made for."""

from typing import Any, NamedTuple

from phimdp_jax.core.history import History
from phimdp_jax.core.pytrees import PyTree
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import FittingAgent
from phimdp_jax.learning import snapshots, stages
from phimdp_jax.learning.compacting import View
from phimdp_jax.learning.sharding import alone


class Kept(NamedTuple):
    """What a fit hands on to the next."""

    memory: PyTree
    spec: Spec  # as the agent saw it
    capacity: int  # of the history


class FitInputs(NamedTuple):
    view: View
    history: History  # as the agent gets it
    memory: PyTree

    @property
    def arrays(self) -> tuple[Any, ...]:
        """A seed's history and memory, as `stages.fit` takes them."""
        return stages.with_length(self.history, None), self.memory

    def kept(self, memory: PyTree) -> Kept:
        return Kept(memory, self.view.spec, len(self.history.actions))


def fit_inputs(agent: FittingAgent, view: View, history: History, last: Kept | None) -> FitInputs:
    """A memory whose shapes grow with the view or the capacity starts afresh when those do."""
    if last is not None and last[1:] == (view.spec, len(history.actions)):
        return FitInputs(view, history, last.memory)
    first = alone(stages.first_memory, view.spec, stages.traced(agent), history)
    kept = None if last is None else snapshots.filled(first, snapshots.named_leaves(last.memory))
    return FitInputs(view, history, first if kept is None else kept)
