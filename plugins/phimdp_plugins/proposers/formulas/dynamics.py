"""A model of one step: a linear map plus a small network, from the terms and the action.

For the change of each of the D gauges and for the reward, it gives a mean and a spread. It also
gives the chance that the episode ends, and the reward if it does.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from phimdp_plugins.proposers.formulas.terms import LAST, VALUE, Terms

HIDDEN, BATCH, POOL = 32, 128, 2**15  # the pool has one size, so that all fits share a program
LEARNING_RATE, DECAY, RIDGE = 0.01, 0.01, 1e-3
LEAST_SPREAD = 0.02  # of a standardised target: what is known exactly must not swamp the rest
LASSO = 0.0003  # on each input's weights, so that idle gauges get none
BLOCK, HELD_OUT, FEWEST_STEPS = 70, 8, 4_000  # one block in so many is held out, from so many steps
STEADY = 0.97  # a varying spread has to be at least a little better
ENDINGS = 1 / 16  # of the pool at least, if there are any: they are rare, and decide much


class Model(NamedTuple):
    weights: Any
    centres: Array  # [D + 2]: of the changes, the reward and the last reward
    scales: Array  # [D + 2]
    can_end: Array  # [] bool
    is_steady: Array  # [D] bool: the gauge's noise is taken to be the same everywhere


class Prediction(NamedTuple):
    changes: Array  # [D]
    spreads: Array  # [D]
    reward: Array  # []: its expectation, whether or not the episode ends
    ending: Array  # []: its chance


def predict(model: Model, inputs: Array) -> Prediction:
    """`inputs` [F + K] are the standardised terms and action."""
    means, spreads, logit = _heads(model.weights, inputs)
    means, ending = model.centres + model.scales * means, jax.nn.sigmoid(logit) * model.can_end
    reward = (1 - ending) * means[-2] + ending * means[-1]
    spreads = model.scales[:-2] * jnp.where(model.is_steady, 1, spreads[:-2])
    return Prediction(means[:-2], spreads, reward, ending)


def fit_model(terms: Terms, updates: int, jitter: float, rng: np.random.Generator) -> Model:
    """Half of its steps come from the good episodes, where it has to be most exact.

    `jitter` is noise on the memories: leaning on them where readings would do makes errors pile up.
    """
    record, steps = terms.record, terms.record.steps
    is_held = (np.arange(len(steps)) % (HELD_OUT * BLOCK) < BLOCK) & (len(steps) >= FEWEST_STEPS)
    steps, held = steps[~is_held], steps[is_held]
    ended, is_good = record.terminated[steps], terms.is_good[steps]
    natural = 1 / len(steps) + is_good / max(is_good.sum(), 1)
    chances = natural / natural.sum() + ENDINGS * ended / max(ended.sum(), 1)
    drawn = rng.choice(len(steps), POOL, p=chances / chances.sum())
    steps, ended, importance = steps[drawn], ended[drawn], (natural / chances)[drawn]
    inputs, changes = _transitions(terms, steps)
    is_memory = np.append(terms.forms != VALUE, [False] * terms.outputs)
    inputs += jitter * is_memory * rng.standard_normal(inputs.shape, np.float32)
    targets = np.column_stack([changes, *[record.rewards[steps]] * 2])
    counts = np.column_stack([*[~ended] * (terms.gauges + 1), ended])  # where each is a target
    totals = np.maximum(counts.sum(0), 1)
    centres = (targets * counts).sum(0) / totals
    scales = np.sqrt((counts * (targets - centres) ** 2).sum(0) / totals)
    targets = counts * (targets - centres) / np.where(scales > 0, scales, 1)
    pool = jax.tree.map(np.float32, (inputs, targets, counts, importance / importance.mean()))
    weights = _trained(_first_weights(pool[0], pool[1], rng), pool, updates)
    arrays = (jnp.float32(centres), jnp.float32(scales), jnp.array(ended.any()))
    model = Model(weights, *arrays, jnp.zeros(terms.gauges, bool))
    if not len(held):
        return model
    return model._replace(is_steady=jnp.array(_is_steady(model, terms, held)))


def residuals(model: Model, terms: Terms) -> np.ndarray:
    """[N, D]: by how many spreads it missed each of the record's steps."""
    return np.divide(*_misses(model, terms, terms.record.steps)).astype(np.float32)


def _is_steady(model: Model, terms: Terms, held: np.ndarray) -> np.ndarray:
    """[D] bool: one spread fits the `held` steps as well as the model's, by Laplace's likelihood.

    Rare jumps are learned by heart, and a formula would then steer to where none seems to come.
    """
    misses, spreads = np.abs(_misses(model, terms, held))
    return (misses / spreads).mean(0) * np.exp(np.log(spreads).mean(0)) > STEADY * misses.mean(0)


def _misses(model: Model, terms: Terms, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of its changes [N, D], and its spreads [N, D]."""
    inputs, changes = _transitions(terms, steps)
    pools = np.resize(inputs, (-(-len(inputs) // POOL), POOL, inputs.shape[1]))
    means, spreads = np.hstack([_predicted(model, pool)[:2] for pool in pools])[:, : len(inputs)]
    return changes - means, np.where(spreads > 0, spreads, 1)


_predicted = jax.jit(jax.vmap(predict, (None, 0)))


def _transitions(terms: Terms, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inputs [N, F + K] and the changes [N, D]."""
    inputs = np.hstack([terms.standard(steps - 1), terms.standard(steps)[:, terms.forms == LAST]])
    readings = terms.values[:, : terms.gauges]
    return inputs, readings[steps] - readings[steps - 1]


def _first_weights(inputs: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> Any:
    """The linear map starts at least squares, and the network at 0."""
    width, heads = inputs.shape[1], 2 * targets.shape[1] + 1
    gram = inputs.T @ inputs + RIDGE * len(inputs) * np.eye(width)
    linear = np.zeros((width, heads))
    linear[:, : targets.shape[1]] = np.linalg.solve(gram, inputs.T @ targets)
    first, second = (rng.normal(0, size**-0.5, (size, HIDDEN)) for size in (width, HIDDEN))
    layers = [linear, first, second, np.zeros((HIDDEN, heads))]
    return jax.tree.map(np.float32, (layers, [np.zeros(x.shape[1]) for x in layers[1:]]))


def _heads(weights: Any, inputs: Array) -> tuple[Array, Array, Array]:
    (linear, first, second, last), biases = weights
    hidden = jax.nn.squareplus(inputs @ first + biases[0], 1) - 0.5
    hidden = jax.nn.squareplus(hidden @ second + biases[1], 1) - 0.5
    outputs = inputs @ linear + hidden @ last + biases[2]
    means, spreads = jnp.split(outputs[..., :-1], 2, axis=-1)
    return means, LEAST_SPREAD + jax.nn.softplus(spreads), outputs[..., -1]


def _loss(weights: Any, inputs: Array, targets: Array, counts: Array, importance: Array) -> Array:
    """The negative log-likelihood, weighted by each spread, as in β-NLL with β = 1/2.

    Without that weight, whatever is hard to fit is called noise, and is never learned.
    """
    means, spreads, logits = _heads(weights, inputs)
    surprises = jnp.log(spreads) + ((targets - means) / spreads) ** 2 / 2
    endings = optax.sigmoid_binary_cross_entropy(logits, counts[:, -1])
    weighted = counts * jax.lax.stop_gradient(spreads) * surprises
    linear, first, *_ = weights[0]
    sizes = jnp.abs(linear).sum() + jnp.sqrt((first**2).sum(1) + 1e-12).sum()
    return (weighted.sum(1) + importance * endings).mean() + LASSO * sizes


@jax.jit
def _trained(weights: Any, pool: Any, updates: Array) -> Any:
    def rate(update: Any) -> Array:
        return LEARNING_RATE * (1 - update / updates)

    optimizer = optax.chain(optax.clip_by_global_norm(1), optax.adamw(rate, weight_decay=DECAY))

    def step(update: Array, carry: Any) -> Any:
        first = update * BATCH % POOL
        batch = (jax.lax.dynamic_slice_in_dim(column, first, BATCH) for column in pool)
        changes, memory = optimizer.update(jax.grad(_loss)(carry[0], *batch), carry[1], carry[0])
        return optax.apply_updates(carry[0], changes), memory

    return jax.lax.fori_loop(0, updates, step, (weights, optimizer.init(weights)))[0]
