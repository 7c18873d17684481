"""Sizes past which input is refused, before anything is allocated."""

from numbers import Real

from phimdp_jax.support.errors import InputError

MAX_STEPS = 10_000_000  # float32 counts are exact up to 2**24
MAX_SEED = 2**31 - 1
MAX_SEEDS = 1_000_000
MAX_ACTIONS = 256
MAX_OUTPUTS = 16  # numbers in an action that is learned: each needs a line or two of rules
MAX_OBSERVATIONS = 16_384
MAX_FIELDS = 4_096  # numbers in one observation
MAX_READINGS = 250_000_000  # steps x fields, for one seed: 2 GB
MAX_TABLE_CELLS = 100_000_000  # states x actions x observations x reward levels, for one seed
MAX_RULES_TEXT, MAX_RULES_LINE = 5_000_000, 100_000  # characters
MAX_RULES_DEPTH = 100  # levels of an expression; each operator of a long sum is one
MAX_RULES_LAG = 1_000  # steps that `previous` looks back
MAX_TUNED = 100  # numbers: trials could not tell more apart
MAX_RULES_SLOTS = 50_000  # memories and intermediate results
MAX_WHOLE_OUTPUT = 1_000_000_000  # it fits a long in C


def check_range(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")


def check_discount(discount: object) -> None:
    if isinstance(discount, bool) or not isinstance(discount, Real) or not 0 <= float(discount) < 1:
        raise InputError(f"a discount must be at least 0 and below 1, not {discount!r}")


def check_run(seeds: int, first_seed: int, steps: int) -> None:
    """Refuse a run whose seeds or length are out of range."""
    check_range("seeds", seeds, 1, MAX_SEEDS)
    check_range("seed", first_seed, 0, MAX_SEED - seeds + 1)
    check_range("steps", steps, 1, MAX_STEPS)


def check_budget(max_states: int | None, max_tests: int | None = None) -> None:
    if max_tests is not None:
        check_range("max tests", max_tests, 0, 2**31 - 1)
    if max_states is not None:
        check_range("max states", max_states, 1, 2**31 - 1)
