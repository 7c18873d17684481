"""Small simulators with sensors, and random trees of tests."""

import gymnasium
import numpy as np
from gymnasium import spaces

import phimdp_jax as phi
from phimdp_jax import Fork, Senses, Term, Test

# An agent that compiles in a moment, and remembers the last symbol.
QUICK = {
    "perception": {"name": "learned-tests", "max_symbols": 4},
    "feature_map": {"name": "window", "k": 1},
    "agent.initial_steps": 600,
    "agent.loop_steps": 600,
    "agent.shrink": True,
    "solver.episodic_gamma": 0.1,
}
SPECIAL = (np.nan, np.inf, -np.inf, 0.0, 1.0, 0.1, 0.30000000000000004, 1e308, -1e308, 5e-324)


class Gauge(gymnasium.Env):
    """Action 1 pays if `level` is at least `limit`, and when the gauge shows nothing."""

    action_space = spaces.Discrete(2)

    def __init__(self, mean=20.0, limit=20.0, useless=2, gaps=0.0, masked=False):
        self.mean, self.limit, self.useless, self.gaps = mean, limit, useless, gaps
        boxes = {"level": (1,), "spare": (useless,)}
        self.observation_space = spaces.Dict(
            {key: spaces.Box(-np.inf, np.inf, shape, np.float64) for key, shape in boxes.items()}
        )
        if masked:
            self.action_masks = lambda: [True, self.time % 3 > 0]

    def see(self):
        random = self.np_random
        self.level = np.nan if random.random() < self.gaps else random.normal(self.mean, 3)
        return {"level": np.array([self.level]), "spare": random.normal(size=self.useless)}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.see(), {}

    def step(self, action):
        assert not hasattr(self, "action_masks") or self.action_masks()[action]
        reward, self.time = float(action != (self.level < self.limit)), self.time + 1
        return self.see(), reward, self.time == 10, False, {}


gymnasium.register("SensedGauge-v0", Gauge, disable_env_checker=True)
GAUGE = "gym:tests.sensing:SensedGauge-v0"


def random_record(env, steps, seed=0):
    """Of random actions in a Gymnasium environment, with its spec."""
    adapter = phi.make_environment(env, probe_steps=300)
    simulator, spec, moments, ended = adapter.open_sensors(seed), adapter.spec, [], True
    for action in np.random.default_rng(seed).integers(spec.num_actions, size=steps):
        if ended:
            moments.append((simulator.reset(), -1, 0.0, False))
        readings, reward, terminated, truncated = simulator.step(action)
        moments.append((readings, action, reward, terminated))
        ended = terminated or truncated
    return spec, phi.Record(*map(np.array, zip(*moments, strict=True)))


def random_senses(rng, fields, actions, symbols, depth=3, terms=None):
    def term():
        rate = float(rng.choice([1.0, 1.0, 0.3]))
        form = str(rng.choice(["value", "change", "first"]))
        if rng.random() < 0.2:
            return Term("action", form, rate, int(rng.integers(actions)))
        equals, fill = (value if rng.random() < 0.2 else None for value in (1, 0.1))
        return Term(int(rng.integers(fields)), form, rate, equals, fill)

    def tree(depth):
        if depth == 0 or rng.random() < 0.15:
            return int(rng.integers(symbols))
        parts = terms or tuple(dict.fromkeys(term() for _ in range(rng.integers(1, 4))))
        weights = (1.0, *rng.choice([-1, 0.1, 3.7], len(parts) - 1).tolist())
        threshold = float(rng.choice([-np.inf, 0, 0.1, 0.30000000000000004, 1, 0.5]))
        test = Test(parts, weights, threshold, (None, False, True)[rng.integers(3)])
        return Fork(test, tree(depth - 1), tree(depth - 1))

    return Senses(tree(depth))


def awkward_readings(rng, shape):
    """Half of them are missing, huge, or exactly on a threshold."""
    return np.where(rng.random(shape) < 0.5, rng.choice(SPECIAL, shape), rng.normal(size=shape))
