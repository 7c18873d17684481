import os
import numpy as np
from scipy import linalg

from phimdp_jax import Record
from phimdp_plugins.perceptions.learned.signals import discounted
G=lambda k,d: float(os.environ.get(k,d))
DISCOUNT, TRACE, ITERATIONS, UNITS = G("GAM",0.98), G("LAM",0.7), int(G("IT",10)), int(G("U",300))
RV, RA = G("RV",1), G("RA",10)


def advantages_of(record, table, plain, num_actions, rng):
    x = np.float32(np.nan_to_num(np.clip((table - np.nanmean(table, 0)) / (np.nanstd(table, 0) + 1e-30), -4, 4)))
    C = x.shape[1]
    weights = np.zeros((C, UNITS), np.float32)
    chances = np.where(np.arange(C) < plain, G("PL",0.6) / plain, (1-G("PL",0.6)) / (C - plain))
    for unit in range(UNITS):
        own = rng.choice(C, rng.integers(1, 5), replace=False, p=chances)
        weights[own, unit] = rng.normal(size=len(own))
    sums = x @ weights
    sums = (sums - sums[rng.integers(len(x), size=UNITS), np.arange(UNITS)]) / (sums.std(0) + 1e-9)
    features = np.hstack([x, np.tanh(G("SH",1.5) * sums), np.ones((len(x), 1), np.float32)])
    features[:, :-1] -= features[:, :-1].mean(0)
    steps = record.steps
    actions, rewards, goes_on = record.actions[steps], record.rewards[steps], ~record.terminated[steps]
    is_last = np.append(np.diff(steps) > 1, True)
    own = [np.flatnonzero(actions == a) for a in range(num_actions)]
    parts = [features[steps[rows] - 1] for rows in own]
    grams = [np.float64(part.T @ part) for part in parts]
    eye = np.eye(features.shape[1])
    # Q = V + A, with a stronger prior on A, solved jointly.
    inverses = [np.linalg.inv(gram + RA * eye) for gram in grams]
    shared = np.linalg.inv(RV * eye + sum(RA * inv @ gram for inv, gram in zip(inverses, grams)))
    best = np.full(len(x), rewards.mean() / (1 - DISCOUNT))
    for it in range(ITERATIONS):
        trace = 0.95 if it == 0 else TRACE
        leaning = DISCOUNT * goes_on * np.where(is_last, 1, 1 - trace) * best[steps]
        returns = discounted((rewards + leaning)[:, None], is_last, DISCOUNT * trace)[:, 0]
        mean = returns.mean()
        b = [np.float32(returns[rows] - mean) @ part for rows, part in zip(own, parts)]
        v = shared @ sum(RA * inv @ each for inv, each in zip(inverses, b))
        a = np.column_stack([inv @ (each - gram @ v) for inv, each, gram in zip(inverses, b, grams)])
        advantages = features @ np.float32(a)
        best = mean + features @ np.float32(v) + advantages.max(1)
        lo, hi = min(rewards.min(), 0) / (1 - DISCOUNT), max(rewards.max(), 0) / (1 - DISCOUNT)
        best = np.clip(best, lo, hi)
    return np.float64(advantages)
