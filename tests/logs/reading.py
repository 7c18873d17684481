"""Logs in forms that are easy to compare."""

from phimdp_jax.logs.history_log import log_from_arrays
from phimdp_jax.logs.options import LogOptions


def from_arrays(table, **options):
    return log_from_arrays(table, LogOptions(**options))


def plain(log):
    return log.spec, {name: column.tolist() for name, column in log.steps.items()}


def story(log):
    """Each step as `observation action reward next`, with | for a fresh start and . for an end."""
    seen, actions, text = log.spec.observations, log.spec.actions, ""
    for before, action, reward, after, terminated, first in zip(*log.steps.values(), strict=True):
        text += " | " if first else ", "
        text += f"{seen[before]} {actions[action]} {reward:g} {'.' if terminated else seen[after]}"
    return text.removeprefix(" | ")
