"""SBX's SAC on Pendulum with its defaults, until it reaches a return: sac_worker.py SEED RETURN.

It prints its steps, its CPU seconds less those of scoring, and the return.
"""

import sys
import time

import gymnasium
import numpy as np
from sbx import SAC

STRIDE, MOST_STEPS, EPISODES, FIRST_EPISODE = 1_000, 20_000, 100, 10**6


def score(model: SAC) -> float:
    envs = gymnasium.make_vec("Pendulum-v1", EPISODES)
    seen, returns = envs.reset(seed=FIRST_EPISODE)[0], np.zeros(EPISODES)
    for _ in range(200):
        seen, rewards, *_ = envs.step(model.predict(seen, deterministic=True)[0])
        returns += rewards
    return float(returns.mean())


if __name__ == "__main__":
    agent, scoring, earned = SAC("MlpPolicy", "Pendulum-v1", seed=int(sys.argv[1])), 0.0, -np.inf
    while earned < float(sys.argv[2]) and agent.num_timesteps < MOST_STEPS:
        agent.learn(STRIDE, reset_num_timesteps=False)
        began, earned = time.process_time(), score(agent)
        scoring += time.process_time() - began
    print(agent.num_timesteps, time.process_time() - scoring, earned)
