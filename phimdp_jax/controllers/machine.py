"""A finite-state machine that acts step by step, in plain NumPy."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from phimdp_jax.core.senses import Senses
from phimdp_jax.core.sensors import Binned, Sensors
from phimdp_jax.support.errors import InputError, unknown

Context = tuple[tuple[str, int], ...]
"""What a state remembers, newest first, as (kind, index) with the kinds below."""
KINDS = OBSERVATION, ACTION, REWARD, START = ("observation", "action", "reward", "start")
WHOLE = (int, np.integer)
LOST_MEMORY = (
    "this controller has memories, and a plain number does not carry them. Pass the state as "
    "`reset` or `step` returned it, and not `int(state)`"
)


class Usage(NamedTuple):
    """How often each thing happened while a controller's own actions were taken."""

    starts: np.ndarray  # [O] int: the episodes that began with each observation
    moves: np.ndarray  # [S, P] int: the steps in each state that went on with each percept
    ends: np.ndarray  # [S] int: the steps in each state that ended an episode


class Tracing(int):
    """A state that also carries a controller's memories, such as its running averages."""

    traces: Any


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Machine:
    """The tables of a controller, and how they are followed."""

    actions: tuple[str, ...]  # the labels of the actions
    observations: tuple[str, ...]  # the labels of the observations
    rewards: tuple[float, ...] | None  # the reward levels, if percepts include them
    start: np.ndarray  # [O]: the state after an episode's first observation
    policy: np.ndarray  # [S]: the action to take in each state
    next_state: np.ndarray  # [S, A, O], or [S, A, O * R]: the state after an action and percept
    contexts: tuple[Context, ...] | None = None  # [S]: what each state of a tree or window recalls
    support: np.ndarray | None = None  # [S]: steps that took the policy's action in the state
    usage: Usage | None = None  # counts of its starts, moves and ends, for rules and pictures
    fallbacks: np.ndarray | None = None  # [S, A]: the actions by rank, for masks; a row may be -1
    is_shown: np.ndarray | None = None  # [S] bool: a log shows that the action beats the next best
    sensors: Sensors | None = None  # the fields of raw observations, if it can read those
    senses: Senses | None = None  # its learned tests, whose symbols are then its `observations`
    phrases: tuple[str, ...] | None = None  # [O]: each observation in a log's words; "" is nothing

    @property
    def num_states(self) -> int:
        """The number of states."""
        return len(self.policy)

    def reset(self, observation: Any, *, seed: int = 0) -> int:
        """The state at the start of an episode. `seed` is for rules that call `random()`.

        An observation is an index or a label. With `sensors`, it may be the environment's own.
        """
        seen, traces = perceived(self, observation, None, -1)
        return carrying(self.start[seen], traces)

    def act(self, state: int, mask: Any = None) -> Any:
        """The index of the action to take; its label is `actions[index]`.

        Rules with outputs give a list of numbers, which `step` takes as its action.

        `mask` says of each action whether it is allowed. If the state's own is not, the next best
        is taken or, where learning never met that case, the first that is allowed.
        """
        action = int(self.policy[state])
        if mask is None or (mask := checked_mask(mask, len(self.actions)))[action]:
            return action
        if self.fallbacks is None or self.fallbacks[state, 0] < 0:
            return int(mask.argmax())
        return int(self.fallbacks[state, mask[self.fallbacks[state]].argmax()])

    def step(self, state: int, action: Any, observation: Any, reward: float | None = None) -> int:
        """The state after an action. The reward is needed only if `rewards` is set."""
        if self.rewards is not None and reward is None:
            raise InputError("this controller reads rewards, so `step` needs the reward")
        action = index_of("action", action, self.actions)
        seen, traces = perceived(self, observation, getattr(state, "traces", None), action)
        return carrying(self.next_state[state, action, self.percepts(seen, reward)], traces)

    def percepts(self, observations: Any, rewards: Any) -> Any:
        """The percepts of observation indices and rewards; a reward counts as the nearest level."""
        if self.rewards is None:
            return observations
        return observations * len(self.rewards) + np.searchsorted(reward_edges(self), rewards)


def perceived(controller: Machine, observation: Any, traces: Any, action: int) -> tuple[int, Any]:
    """The index of an observation, and what its tests carry on. The action is -1 at a start."""
    sensors, senses, labels = controller.sensors, controller.senses, controller.observations
    if sensors and senses:
        # With no grid of the problem's, a bare index can only be one of its own symbols.
        is_index = isinstance(observation, WHOLE) and not isinstance(observation, Binned)
        is_label = isinstance(observation, str) and observation in labels
        if not is_label and (sensors.grid or not is_index):
            if traces is None and action >= 0 and any(term.has_memory for term in senses.terms):
                raise InputError(LOST_MEMORY)
            return senses.follow(traces, sensors.readings(observation), action)
    elif sensors and sensors.grid and (is_compound(observation) or _is_fraction(observation)):
        return sensors.cell(observation), None
    return index_of("observation", observation, labels), traces


def is_compound(observation: Any) -> bool:
    """Whether it cannot be an index or a label."""
    is_sized = hasattr(observation, "__len__") and getattr(observation, "ndim", 1) > 0
    return is_sized and not isinstance(observation, str)


def _is_fraction(observation: Any) -> bool:
    return isinstance(observation, float | np.floating) and bool(observation % 1)


def carrying(number: Any, traces: Any) -> int:
    if not traces:
        return int(number)
    state = Tracing(number)
    state.traces = traces
    return state


def checked_mask(mask: Any, actions: int) -> np.ndarray:
    """[A] bool."""
    try:
        flags = np.asarray(mask)
    except ValueError:  # its parts differ in length
        flags = np.zeros(0)
    if flags.shape != (actions,) or flags.dtype.kind not in "biuf" or (flags * (flags != 1)).any():
        raise InputError(f"an action mask should be {actions} zeros and ones, not {mask!r:.200}")
    if not flags.any():
        raise InputError("the action mask allows no action")
    return flags.astype(bool)


def reward_edges(controller: Machine) -> np.ndarray:
    """[R - 1]: a reward's level is the number of these that it exceeds."""
    levels = np.array(controller.rewards or (), float)
    return (levels[:-1] + levels[1:]) / 2


def reads_raw(controller: Machine) -> bool:
    """Whether it carries a perception, learned or fixed."""
    return bool(controller.sensors and (controller.senses or controller.sensors.grid))


def own_moves(controller: Machine, state: int | None = None) -> np.ndarray:
    """[S, P], or [P] for one state: the state after its own action and each percept."""
    states = np.arange(controller.num_states) if state is None else state
    return controller.next_state[states, controller.policy[states]]


def ranking(controller: Machine, state: int) -> tuple[int, ...]:
    """A state's action and, if it was learned under masks, all the others in order."""
    own = int(controller.policy[state])
    if controller.fallbacks is None:
        return (own,)
    ranked = controller.fallbacks[state].tolist()
    return tuple(dict.fromkeys([own, *(ranked if ranked[0] >= 0 else range(len(ranked)))]))


def index_of(what: str, value: int | str, labels: tuple[str, ...]) -> int:
    """Text is a label, and a number is an index."""
    if isinstance(value, str):
        if value not in labels:
            raise unknown(what, value, labels)
        return labels.index(value)
    if value % 1 or not 0 <= value < len(labels):
        raise InputError(f"{what} {value} is out of range: there are {len(labels)}")
    return int(value)
