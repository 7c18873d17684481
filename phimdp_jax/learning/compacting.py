"""Shows an agent only the part of a wide problem that its history has visited.

Two sizes of its tables then follow the history, and not the problem's alphabet:

- The observations are numbered as they first appeared, and those that never did share a number.
- If few observations follow each, counts have a column for each of those: `Spec.fan_out`.

Each new size compiles the fit again, so sizes are rounded, and they leave room to grow. They depend
on one seed's history alone.
"""

import contextlib
import dataclasses
from typing import Any

import jax
import numpy as np

from phimdp_jax.controllers.controller import Controller
from phimdp_jax.controllers.sensing import on_grid
from phimdp_jax.core.history import History, num_reward_levels
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.agent import Fitter
from phimdp_jax.learning.sizes import (
    FEWEST_SYMBOLS,
    check_cells,
    is_wide,
    is_within_limit,
    with_observations,
)
from phimdp_jax.learning.sparse_counts import rank_followers
from phimdp_jax.support.errors import InputError

FIRST_LOOK = 1_000  # steps, from which the first size is chosen
SETTLED = 0.75  # if the first half of the steps met this share of the observations, few are left
ROOM = {True: 1.25, False: 2}  # by whether they have settled
QUICK_UP_TO = 32  # observations: such fits take far less time than compiling a second size does
DENSE_UP_TO = 64  # observations: dense counts are cheap, and every feature map can use them
LARGE = 129  # observations: an agent that takes sparse counts has to take them with so many


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class View:
    """A problem as the agent sees it at one fit, with V observations in place of O."""

    whole: Spec = dataclasses.field(metadata={"static": True})
    spec: Spec = dataclasses.field(metadata={"static": True})
    symbols: Any  # [O] int32: the agent's number for each observation
    is_rough: Any = np.False_  # some observation has had more followers than the counts can list

    @classmethod
    def of_all(cls, spec: Spec) -> "View":
        return cls(spec, spec, np.arange(spec.num_observations, dtype=np.int32))

    def read(self, observations: Any) -> Any:
        """Their symbols, in NumPy or in JAX."""
        is_whole = self.spec.num_observations == self.whole.num_observations
        return observations if is_whole else self.symbols[observations]

    def translated(self, steps: dict[str, Any]) -> dict[str, Any]:
        """Some of a `History`'s fields, in the agent's numbers."""
        return steps | {n: self.read(steps[n]) for n in ("observations", "next_observations")}

    def restored(self, controller: Controller) -> Controller:
        """The same controller, for all the problem's observations."""
        if self.spec.num_observations == self.whole.num_observations:
            return controller
        first = np.unique(self.symbols, return_index=True)[1]
        return on_grid(controller, self.whole.sensors, self.whole.observations, self.symbols, first)


def compact(agent: Fitter, spec: Spec, history: History) -> tuple[View, History]:
    """The view for a history in NumPy arrays, and that history as the agent is to get it."""
    if not is_wide(agent, spec):
        return View.of_all(spec), history
    order, first_times = _by_first_appearance(spec, history)
    roomy = _roomy_size(first_times, int(history.length))
    # The tight size may be within the limit on tables where the roomy one is not.
    for size in (roomy, _rounded(len(first_times) + 1)):
        # A log's observations are those that it holds, so there are none to leave out.
        is_whole = spec.logged or spec.num_observations < _least_to_cut(size)
        view = View.of_all(spec) if is_whole else _renumbered(spec, order, size)
        levels = np.zeros(num_reward_levels(view.spec, agent.max_reward_levels), np.float32)
        fields: Any = view.translated(vars(history)) | {"reward_levels": levels}
        own = History(**fields)
        if min(size, spec.num_observations) > DENSE_UP_TO:
            view, own = _sparse(agent, view, own)
        if is_within_limit(agent, view.spec, spec):
            break
    check_cells(agent, view.spec, spec, visited=len(first_times))
    return view, own


def _by_first_appearance(spec: Spec, history: History) -> tuple[np.ndarray, np.ndarray]:
    """All observations [O] in that order, and the first step of each that has appeared."""
    length = int(history.length)
    seen = np.column_stack([history.observations[:length], history.next_observations[:length]])
    first = np.full(spec.num_observations, seen.size)
    np.minimum.at(first, seen.ravel(), np.arange(seen.size))
    order = np.argsort(first, kind="stable")
    return order, first[order][: np.sum(first < seen.size)] // 2


def _roomy_size(first_times: np.ndarray, length: int) -> int:
    """V, which is chosen afresh only at the steps where the last choice filled up."""
    time = min(length, FIRST_LOOK)
    while True:
        earlier, seen = np.searchsorted(first_times, [time // 2, time])
        # A small alphabet that fills up grows fourfold. A large one costs too much, and doubles.
        size = _rounded(int(seen * ROOM[earlier >= SETTLED * seen]) + int(seen < LARGE))
        if len(first_times) < size:  # the last number is for all that have not appeared
            return size
        time = first_times[size - 1] + 1


def _rounded(size: int) -> int:
    return max(1 << (size - 1).bit_length(), FEWEST_SYMBOLS)


def _least_to_cut(size: int) -> int:
    """The fewest observations that are worth cutting to `size`, which they may yet outgrow."""
    return 3 * size + 1 if size <= QUICK_UP_TO else 2 * size


def _renumbered(spec: Spec, order: np.ndarray, size: int) -> View:
    symbols = np.minimum(np.argsort(order), size - 1).astype(np.int32)
    return View(spec, with_observations(spec, size), symbols)


def _sparse(agent: Fitter, view: View, history: History) -> tuple[View, History]:
    """With sparse counts, if they suit both the history and the agent."""
    if (ranked := rank_followers(view.spec, history)) is not None:
        spec = dataclasses.replace(view.spec, fan_out=ranked.followers.shape[1])
        with contextlib.suppress(InputError):
            agent.check(spec)
            agent.check(with_observations(spec, max(spec.num_observations, LARGE)))
            fields: Any = {"followers": ranked.followers, "ranks": ranked.ranks}
            view = dataclasses.replace(view, spec=spec, is_rough=np.bool(ranked.is_rough))
            return view, dataclasses.replace(history, **fields)
    return view, history
