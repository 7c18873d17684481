"""`belief`: the latent-state map, with its size counted for each observation."""

import dataclasses
import warnings

from phimdp_jax import Spec, setting
from phimdp_plugins.feature_maps.latent import MOST_HIDDEN, LatentStates

IDLE = {"restarts": 8, "max_step_kinds": 192, "radius": 0.06}  # stored configs still have these


@dataclasses.dataclass(frozen=True)
class BeliefAutomaton(LatentStates):
    """The `latent` map, with a few hidden values behind each observation."""

    max_hidden: int = setting(4, "The most hidden values behind one observation.", ge=2, le=32)
    max_states: int = setting(96, "The most nodes of the policy graph.", ge=1, le=4_096)
    restarts: int = setting(8, "It has no effect.", ge=1, le=256)
    max_step_kinds: int = setting(192, "It has no effect.", ge=1, le=8_192)
    radius: float = setting(0.06, "It has no effect.", gt=0, le=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, usual in IDLE.items():
            if isinstance(value := getattr(self, key), int | float) and value != usual:
                warnings.warn(f"{key} has no effect on the feature map belief.", stacklevel=2)

    def capacity(self, spec: Spec) -> int:
        return max(super().capacity(spec), 2)

    def _most_hidden(self, spec: Spec) -> int:
        return min(self.max_hidden * spec.num_observations, MOST_HIDDEN)
