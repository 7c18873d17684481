"""Small dense POMDPs for the tests of the planner and of the latent-state map."""

import jax
import numpy as np

from phimdp_plugins.planning.pomdp import Pomdp, Task


def random_pomdp(seed, hidden=3, episodic=False, actions=2, symbols=2, observations=3):
    """In float64, as the reference wants it."""
    rng = np.random.default_rng(seed)
    moves = rng.dirichlet(np.full(symbols * hidden, 0.6), (actions, hidden))
    return Pomdp(
        transitions=moves.reshape(actions, hidden, symbols, hidden).swapaxes(1, 2),
        emissions=rng.dirichlet(np.ones(observations + episodic), (actions, hidden)).swapaxes(1, 2),
        starts=rng.dirichlet(np.ones(hidden), observations),
        rewards=rng.normal(size=(actions, hidden)),
    )


def task_for(model, discount=0.9):
    observations = len(model.starts)
    seen = np.ones((*model.transitions.shape[:2], observations), bool)
    return Task(np.float32(discount), np.full(observations, 1 / observations, np.float32), seen)


def single(tree):
    return jax.tree.map(np.float32, tree)
