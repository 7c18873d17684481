"""What is run: the domains, the agents, their settings per domain, and for how long."""

import dataclasses
from typing import Any

DOMAINS = ("grid4x4", "tiger", "cheese-maze", "kuhn-poker")
AS_PRESET = "-preset"  # marks a rival that runs with its preset, not with published settings
AGENTS = (
    "paper",
    "mc-aixi-ctw",
    "u-tree",
    "u-tree-preset",
    "active-lz",
    "active-lz-preset",
)

# Veness et al. (2011), Table 3. They found that Tiger needs far more simulations than the rest.
_MC_AIXI_CTW: dict[str, dict[str, Any]] = {
    "grid4x4": {"depth": 96, "horizon": 12, "exploration": 0.9},
    "tiger": {"depth": 96, "horizon": 5, "exploration": 0.99, "evaluation_simulations": 2_000},
    "cheese-maze": {"depth": 96, "horizon": 8, "exploration": 0.999},
    "kuhn-poker": {"depth": 42, "horizon": 2, "exploration": 0.99},
}
# Their Table 4, and their section 7.2.
_U_TREE: dict[str, dict[str, Any]] = {
    "grid4x4": {"exploration": 0.05, "test_every": 100},
    "tiger": {"exploration": 0.1, "test_every": 100},
    "cheese-maze": {"exploration": 0.2, "test_every": 100},
    "kuhn-poker": {"exploration": 0.05, "test_every": 200},
}
_ACTIVE_LZ = {"discount": 0.99, "exploration": 0.95, "exploration_decay": 1.0}


def preset_of(agent: str) -> str:
    return agent.removesuffix(AS_PRESET)


def settings(agent: str, domain: str) -> dict[str, Any]:
    """The changes to an agent's preset. `paper` gets none."""
    fields = {
        "mc-aixi-ctw": {"exploration_decay": 0.9999, "simulations": 500, **_MC_AIXI_CTW[domain]},
        "u-tree": {"exploration_decay": 1.0, "history": 5, **_U_TREE[domain]},
        "active-lz": _ACTIVE_LZ,
    }
    return {f"agent.{name}": value for name, value in fields.get(agent, {}).items()}


@dataclasses.dataclass(frozen=True)
class Protocol:
    """`paper` is always evaluated every 5,000 steps, for 5,000 steps."""

    runs: int = 10
    checkpoints: tuple[int, ...] = tuple(range(5_000, 50_001, 5_000))
    evaluation_steps: int = 5_000


def protocol(agent: str, quick: bool) -> Protocol:
    slow = agent == "mc-aixi-ctw"
    if quick:
        return Protocol(1, (5_000,), 500) if slow else Protocol(2, (5_000, 10_000))
    return Protocol(checkpoints=(5_000, 10_000, 20_000, 50_000)) if slow else Protocol()
