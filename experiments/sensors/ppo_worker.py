"""Trains PPO on one task, distils it into a tree with no memory, and prints both scores.

It runs in an environment of its own, with stable-baselines3 and scikit-learn.
"""

import json
import sys
from typing import Any

import numpy as np
import torch
from sklearn.tree import DecisionTreeClassifier
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from experiments.sensors import plan

COPIES, ROLLOUT = 8, 256  # together, the library's default of 2,048 steps for each update
LEAVES = 12  # as many as a reflex may have
ROUNDS, ROUND_STEPS = 5, 4_000  # of DAgger. These steps come on top of PPO's


def distilled(task: plan.Task, seed: int, teacher: Any) -> Any:
    """The first round follows the teacher, and each later one the last tree."""
    env, seen, act = plan.make(task), [], teacher
    observation = env.reset(seed=seed)[0]
    for _ in range(ROUNDS):
        for _ in range(ROUND_STEPS):
            seen.append(observation)
            observation, _, *ends, _ = env.step(act(observation[None])[0])
            observation = env.reset()[0] if any(ends) else observation
        tree = DecisionTreeClassifier(max_leaf_nodes=LEAVES, random_state=seed)
        tree.fit(seen, teacher(np.array(seen)))

        def act(batch: Any, tree: Any = tree) -> Any:
            return tree.classes_[tree.tree_.predict(np.float32(batch)).argmax(1)]

    return act


def main() -> None:
    task, seed = plan.TASKS[sys.argv[1]], int(sys.argv[2])
    torch.set_num_threads(1)
    envs = VecNormalize(DummyVecEnv([lambda: plan.make(task)] * COPIES))
    model = PPO("MlpPolicy", envs, n_steps=ROLLOUT, seed=seed, device="cpu").learn(task.steps)

    def teacher(batch: Any) -> Any:
        with torch.no_grad():
            inputs = torch.as_tensor(envs.normalize_obs(batch), dtype=torch.float32)
            logits = model.policy.action_net(model.policy.mlp_extractor.forward_actor(inputs))
        return logits.argmax(1).numpy()

    scores = {}
    for name, policy in {"ppo": teacher, "tree": distilled(task, seed, teacher)}.items():

        def act(observation: Any, *_: Any, policy: Any = policy) -> int:
            return int(policy(observation[None])[0])

        scores[name] = plan.score(task, seed, act, act)
    print(json.dumps(scores))


if __name__ == "__main__":
    main()
