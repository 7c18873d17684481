"""The contract of a cost."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phimdp_jax.core.counts import Counts
from phimdp_jax.core.history import History
from phimdp_jax.core.spec import Spec
from phimdp_jax.interfaces.cost import Cost, StateSumCost
from phimdp_jax.testing.probes import agree, require, require_array, run_on_histories
from phimdp_jax.testing.samples import reactive_counts


def check_cost(spec: Spec, cost: Cost) -> None:
    def probe(cost: Cost, history: History, key: Array) -> dict[str, Array]:
        counts = reactive_counts(spec, history, padding=0)
        found = {"bits": cost.bits(counts), "typical_step": cost.typical_step(history.length)}
        for method, value in found.items():
            require_array(value, f"the result of `{method}`", "float32", ())
        found["padded"] = cost.bits(reactive_counts(spec, history, padding=5))
        return found | (_by_states(cost, counts) if isinstance(cost, StateSumCost) else {})

    for found in run_on_histories(spec, probe, cost):
        bits = found["bits"]
        require(
            np.isfinite([bits, found["padded"]]).all(),
            "`bits` is not finite. Many counts are 0: guard divisions and logarithms, as in "
            "jnp.log2(jnp.maximum(n, 1))",
        )
        require(
            agree(bits, found["padded"]),
            "`bits` changes with the padding. Count `counts.automaton.num_states` states, not the "
            "length of the arrays",
        )
        require(0 <= found["typical_step"] < np.inf, "`typical_step` should be finite, and >= 0")
        require(
            agree(bits, found.get("summed", bits)),
            "`bits` differs from `total` of the summed `state_terms`, which trees use instead. "
            "Make them agree, or subclass `Cost`",
        )
        require(
            agree(bits, found.get("added_up", bits)),
            "`total` is not linear in the sums and the number of states. Set `additive = False`",
        )


def _by_states(cost: StateSumCost, counts: Counts) -> dict[str, Array]:
    """The bits as trees find them and, for an additive cost, as exact search does."""
    terms = jax.vmap(cost.state_terms, (0, None))(counts.outcomes, counts.outcomes.sum(0))
    terms = terms.reshape(len(terms), -1)
    summed = cost.total(terms.sum(0), counts.automaton.num_states)
    require_array(summed, "the result of `total`, whose sums are [T],", "float32", ())
    if not cost.additive:
        return {"summed": summed}
    constant = cost.total(jnp.zeros_like(terms[0]), jnp.int32(0))
    each = jax.vmap(cost.total, (0, None))(terms, jnp.int32(1)) - constant
    return {"summed": summed, "added_up": constant + each.sum()}
