"""Translates between the package's arrays and the reference's lists and sets.

It is the only test code that knows how a tree is stored.
"""

import dataclasses

import jax
import numpy as np

import phimdp_jax as phi
from phimdp_jax.config import registry
from phimdp_jax.core.history import capacity_for
from tests.reference.history import Step
from tests.reference.trees import ACTION, OBSERVATION, REWARD, START

FRAMES = {
    "markov-aoct": (OBSERVATION, ACTION),
    "markov-oct": (OBSERVATION,),
    "markov-roct": (OBSERVATION, REWARD, ACTION),
}


def stock_names(kind):
    """The names that this distribution registers."""
    claims = registry.entry_points(kind).items()
    return [name for name, by in claims if "phimdp-jax" in map(registry.package_of, by)]


def stock(kind, name, **fields):
    return registry.load(kind, name)(**fields)


def tiny(kind, name):
    """A stock component with its sizes turned down, so that it compiles and runs quickly."""
    cls = registry.load(kind, name)
    sizes = {"max_depth": 4, "max_states": 24, "max_splits": 24, "max_width": 8}
    sizes |= {"iterations": 20, "chains": 2, "updates": 4, "clones": 2}
    return cls(**{f.name: sizes[f.name] for f in dataclasses.fields(cls) if f.name in sizes})


def spec_of(alphabet):
    actions = tuple(f"a{i}" for i in range(alphabet.num_actions))
    observations = tuple(f"o{i}" for i in range(alphabet.num_observations))
    return phi.Spec(actions, observations, alphabet.rewards, alphabet.episodic)


def random_steps(alphabet, length, seed):
    """A history with structure to find: outcomes are skewed, and lean on the last two steps."""
    rng = np.random.default_rng(seed)
    actions, seen, levels = alphabet.num_actions, alphabet.num_observations, len(alphabet.rewards)
    sights = rng.dirichlet(2 / (1 + np.arange(seen)) ** 2 + 0.02, (actions, seen))
    pay = rng.integers(levels, size=(actions, seen, actions))
    steps, observation, before, first = [], int(rng.integers(seen)), 0, True
    for action in rng.integers(actions, size=length).tolist():
        following = int(rng.choice(seen, p=sights[action, observation]))
        level = pay[action, observation, before] if rng.random() < 0.8 else rng.integers(levels)
        ending = rng.random() if alphabet.episodic else 1  # termination, or else truncation
        reward = alphabet.rewards[level]
        steps.append(Step(observation, action, reward, following, ending < 0.15, first))
        first, before = ending < 0.25, action
        observation = int(rng.integers(seen)) if first else following
    return steps


def history_of(steps, levels, room=None):
    """The steps as a `History`, padded with plausible steps that must be ignored."""
    padding = [Step(1, 1, steps[0].reward, 1, False, True)] * (
        capacity_for(room or len(steps)) - len(steps)
    )
    observations, actions, rewards, following, terminated, first = zip(
        *steps, *padding, strict=True
    )
    return phi.History(
        observations=np.array(observations, np.int32),
        actions=np.array(actions, np.int32),
        rewards=np.array(rewards, np.float32),
        next_observations=np.array(following, np.int32),
        terminated=np.array(terminated),
        first=np.array(first),
        length=np.int32(len(steps)),
        reward_levels=np.array(levels, np.float32),
    )


def item(batch, index):
    return jax.tree.map(lambda array: np.asarray(array)[index], batch)


def state_paths(alphabet, automaton):
    """Each state's context, as a path of the reference."""
    symbols = [*range(alphabet.num_observations), *range(alphabet.num_actions)]
    symbols += [*range(len(automaton.rewards)), START]
    rows = np.asarray(automaton.contexts)[: int(automaton.num_states)].tolist()
    return [tuple(symbols[code] for code in row if code >= 0) for row in rows]


def tree_of(paths):
    """The tree whose leaves are `paths`."""
    return frozenset(path[:depth] for path in paths for depth in range(len(path)))


def pool_of(space):
    """What `NodeNames` needs of a space of trees, to be returned from `jit`."""
    return space.pool.parent, space.pool.symbol, space.pool.usable


class NodeNames:
    """The paths of the nodes that a space may split."""

    def __init__(self, pool):
        parents, symbols, usable = (np.asarray(column).tolist() for column in pool)

        def path(node):
            return () if parents[node] == node else (*path(parents[node]), symbols[node])

        self._paths = [path(node) if used else None for node, used in enumerate(usable)]
        self.splittable = frozenset(self._paths) - {None}

    def nodes(self, mask):
        return frozenset(self._paths[node] for node in np.flatnonzero(mask))

    def internal(self, tree):
        return self.nodes(tree.internal)

    def locked(self, tree):
        return self.nodes(tree.locked)

    def as_map(self, like, internal, locked=frozenset({()})):
        """A map of the same type as `like`, from sets of paths."""
        assert internal <= self.splittable
        masks = ([path in nodes for path in self._paths] for nodes in (internal, locked))
        return like._replace(**dict(zip(("internal", "locked"), map(np.array, masks), strict=True)))
