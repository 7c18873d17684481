"""A Gymnasium wrapper that adds observations which never appear."""

from typing import Any

import gymnasium


class TenTimes(gymnasium.ObservationWrapper[Any, Any, Any]):
    """Only every tenth value of its `Discrete` space is used."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.observation_space = gymnasium.spaces.Discrete(10 * env.observation_space.n)

    def observation(self, observation: Any) -> Any:
        return 10 * observation
