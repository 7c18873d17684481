"""Trains POBAX's recurrent PPO on a model, in POBAX's own virtual environment.

python ppo_worker.py MODEL.npz STEPS SEED...

It prints one JSON list: for each seed, the mean reward of 4,000 steps with learning off. It imports
nothing from this project.
"""

import json
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pobax.envs
from gymnax.environments import environment, spaces
from pobax.algos.ppo import make_train
from pobax.config import PPOHyperparams

BATCH = 512  # steps of one update; a budget is rounded up to whole ones
PUBLISHED = "--hidden_size 32 --lr 2.5e-3 --lambda0 0.7 --action_concat"
"""POBAX's best settings for its T-maze, the nearest of its tasks. The rest are its defaults."""
SWEPT = ("lr", "ld_weight", "vf_coeff", "lambda0", "lambda1", "entropy_coeff")


class Tabular:
    """Row `state * A + action` of the tables [rows, K] lists its outcomes; the last is the start.

    The network gets what `auto` gets: the observation, and also the last reward.
    """

    default_params = environment.EnvParams(max_steps_in_episode=1_000)

    def __init__(self, path: str) -> None:
        stored = np.load(path)
        self.actions, self.observations = map(int, stored["sizes"])
        self.scale = float(np.abs(stored["reward"]).max())
        self.tables = {name: jnp.asarray(stored[name]) for name in stored}

    def observation_space(self, params: Any) -> Any:
        return spaces.Box(-1, 1, (self.observations + 1,))

    def action_space(self, params: Any) -> Any:
        return spaces.Discrete(self.actions)

    def _sample(self, key: Any, row: Any) -> tuple[Any, Any, Any]:
        entry = jnp.sum(self.tables["cumulative"][row, :-1] <= jax.random.uniform(key))
        seen, state, reward = (self.tables[k][row, entry] for k in ("seen", "state", "reward"))
        reward = reward / self.scale
        return jnp.append(jax.nn.one_hot(seen, self.observations), reward), state, reward

    def reset(self, key: Any, params: Any = None) -> tuple[Any, Any]:
        return self._sample(key, -1)[:2]

    def step(self, key: Any, state: Any, action: Any, params: Any = None) -> tuple[Any, ...]:
        return *self._sample(key, state * self.actions + action), jnp.array(False), {}


def main(path: str, steps: str, *seeds: str) -> None:
    env = Tabular(path)
    pobax.envs.load_pomdp = lambda *_, **__: env  # so that it gets POBAX's usual wrappers
    total = -(-int(steps) // BATCH) * BATCH
    arguments = f"--env hallway --total_steps {total} {PUBLISHED}"
    options = PPOHyperparams().parse_args(arguments.split())
    train, settings = make_train(options, jax.random.PRNGKey(0)), vars(options)
    swept = {name: settings[name][0] for name in SWEPT}

    @jax.jit
    def reward(key: Any) -> Any:
        return env.scale * train(swept, key)["final_eval_metric"]["reward"].mean()

    print(json.dumps([float(reward(jax.random.PRNGKey(int(seed)))) for seed in seeds]))


if __name__ == "__main__":
    main(*sys.argv[1:])
