"""Simulators with sensors, whose best reward per step can be worked out."""

import itertools
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from scipy import stats

Seen = tuple[Any, dict[str, Any]]
Stepped = tuple[Any, float, bool, bool, dict[str, Any]]


def _box(size: int) -> spaces.Box:
    return spaces.Box(-np.inf, np.inf, (size,), np.float64)


def _gain(backup: Any, shape: Any) -> float:
    """By relative value iteration, damped for periodic chains."""
    values = np.zeros(shape)
    while np.ptp(change := backup(values) - values) > 1e-7:
        values += (change - change.flat[0]) / 2
    return float(change.mean())


class Plant(gymnasium.Env):
    """`limits` gives the reward per step of the best fixed action, and of the best policy."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> Seen:
        super().reset(seed=seed)
        self.start()
        return self.see(), {}

    def start(self) -> None:
        raise NotImplementedError

    def see(self) -> Any:
        raise NotImplementedError

    def limits(self) -> tuple[float, float]:
        raise NotImplementedError


class Wear(Plant):
    """A machine wears unseen, and may then break down. Action 0 runs it, and 1 overhauls it.

    Each gauge is (name, mean, standard deviation, how many of those wear adds, share of gaps).
    """

    def __init__(self, gauges: Any, wearing: float, breaking: float, costs: Any) -> None:
        self._names, *columns = zip(*gauges, strict=True)
        self._means, self._noise, self._rise, self._gaps = map(np.array, columns)
        self._wearing, self._breaking, (self._overhaul, self._breakdown) = wearing, breaking, costs
        self.action_space = spaces.Discrete(2)
        self.observation_space = spaces.Dict({name: _box(1) for name in self._names})

    def start(self) -> None:
        self._is_worn = False

    def see(self) -> Any:
        scores = self.np_random.normal(self._rise * self._is_worn)
        scores[self.np_random.random(len(scores)) < self._gaps] = np.nan
        return dict(zip(self._names, (self._means + self._noise * scores)[:, None], strict=True))

    def step(self, action: Any) -> Stepped:
        draw, reward = self.np_random.random(), 1.0
        if action == 1 or (self._is_worn and draw < self._breaking):
            self._is_worn, reward = False, -(self._overhaul if action == 1 else self._breakdown)
        elif draw < self._wearing:
            self._is_worn = True
        return self.see(), reward, False, False, {}

    def limits(self) -> tuple[float, float]:
        """On a grid of beliefs in wear. The gauges that show count as one, by their likelihood."""
        beliefs, noise = np.linspace(0, 1, 401)[:, None], stats.norm.ppf(np.arange(0.5, 200) / 200)
        breaks = beliefs * self._breaking
        prior = (beliefs - breaks + (1 - beliefs) * self._wearing) / (1 - breaks)
        telling, outcomes = np.flatnonzero(self._rise), []
        for shows in map(np.array, itertools.product((0, 1), repeat=len(telling))):
            chance = np.prod(np.abs(shows - self._gaps[telling]))
            rise = np.linalg.norm(self._rise[telling] * shows)
            for is_worn, share in enumerate((1 - prior, prior)):
                odds = prior * np.exp(rise * (noise + rise * is_worn) - rise**2 / 2)
                outcomes.append((chance * share, odds / (odds + 1 - prior)))

        def run(values: np.ndarray) -> np.ndarray:
            after = sum(p * np.interp(to, beliefs[:, 0], values) for p, to in outcomes)
            earned = (1 - breaks) * (1 + after) + breaks * (values[0] - self._breakdown)
            return earned.mean(1)

        best = _gain(lambda values: np.maximum(run(values), values[0] - self._overhaul), 401)
        return _gain(run, 401), best


class Lag(Plant):
    """A heater acts some steps late. A step pays 1 if the temperature is then within a band."""

    def __init__(self, powers: Any, delay: int, kept: float, band: Any, noise: float) -> None:
        self._powers, self._delay, self._kept = powers, delay, kept
        self._band, self._noise = band, noise
        self.action_space, self.observation_space = spaces.Discrete(len(powers)), _box(5)

    def start(self) -> None:
        self._heat, self._under_way = 0.0, [0] * self._delay

    def see(self) -> Any:
        return np.insert(self.np_random.normal(20, 2, 4), 2, 15 + self._heat)

    def step(self, action: Any) -> Stepped:
        arriving, *self._under_way = *self._under_way, int(action)
        expected = self._kept * self._heat + self._powers[arriving]
        self._heat = self.np_random.normal(expected, self._noise)
        return self.see(), float(self._band[0] <= self._heat < self._band[1]), False, False, {}

    def limits(self) -> tuple[float, float]:
        """On a grid of temperatures, for each sequence of actions under way."""
        heats = np.arange(-2, max(self._powers) / (1 - self._kept) + 2, 0.02) + 0.01
        means = np.add.outer(self._powers, self._kept * heats)
        moves = stats.norm.pdf(heats, means[..., None], self._noise)
        moves /= moves.sum(-1, keepdims=True)
        pays = (self._band[0] <= heats) & (heats < self._band[1])

        def backup(values: np.ndarray) -> np.ndarray:
            return np.einsum("ahn,...n->a...h", moves, values + pays).max(-2)

        fixed = max(_gain(lambda v, move=move: move @ (v + pays), len(heats)) for move in moves)
        return fixed, _gain(backup, (len(self._powers),) * self._delay + (len(heats),))


class Recall(Plant):
    """Two readings show once each, and the last action must say which were over their limits.

    `answers[i][j]` is right if the first was high (i) and the second was (j). The fields are those
    two, a flag for the last step, and noise. At other times the two are 0 or, if `is_busy`, noise.
    """

    LIMITS = (0.45, 0.6)

    def __init__(self, times: Any, length: int, answers: Any, is_busy: bool = False) -> None:
        self._times, self._length, self._answers = np.array(times), length, np.array(answers)
        self._is_busy = is_busy
        self.action_space = spaces.Discrete(self._answers.max() + 1)
        self.observation_space = _box(8)

    def start(self) -> None:
        self._time, self._cues = 0, self.np_random.uniform(0.1, 1, 2)

    def see(self) -> Any:
        idle = self.np_random.uniform(0.1, 1, 2) if self._is_busy else 0
        cues = np.where(self._times == self._time, self._cues, idle)
        shown = (*cues, self._time == self._length - 1)
        return np.append(shown, self.np_random.random(5))

    def step(self, action: Any) -> Stepped:
        self._time += 1
        is_over, (i, j) = self._time == self._length, (self._cues >= self.LIMITS).astype(int)
        return self.see(), float(is_over and action == self._answers[i, j]), is_over, False, {}

    def limits(self) -> tuple[float, float]:
        first, second = (np.array([limit - 0.1, 1 - limit]) / 0.9 for limit in self.LIMITS)
        chances = np.bincount(self._answers.ravel(), np.outer(first, second).ravel())
        return chances.max() / self._length, 1 / self._length


_IDLE = [("humidity", 40, 8, 0, 0), ("voltage", 230, 2, 0, 0), ("load", 0.6, 0.1, 0, 0)]
_PUMP = [("vibration", 1.2, 0.5, 1.6, 0), ("flow", 30, 3, 0, 0), ("noise", 70, 4, 0, 0), *_IDLE]
_TURBINE = [("sway", 0.4, 0.05, 1.2, 0.2), ("exhaust", 510, 12, 0.6, 0.05), *_IDLE]
_TURBINE += [("inlet", 1013, 9, 0, 0.15), ("speed", 3000, 25, -0.9, 0)]
SIMULATORS: dict[str, tuple[Any, Any]] = {
    "Pump": (Wear, {"gauges": _PUMP, "wearing": 0.03, "breaking": 0.1, "costs": (3, 25)}),
    "Turbine": (Wear, {"gauges": _TURBINE, "wearing": 0.025, "breaking": 0.08, "costs": (3, 35)}),
    "Kiln": (
        Lag,
        {"powers": (0, 0.6, 1.5), "delay": 3, "kept": 0.8, "band": (4, 5.5), "noise": 0.2},
    ),
    "Sorter": (Recall, {"times": (0, 2), "length": 6, "answers": ((0, 1), (2, 3))}),
}
for _name, (_kind, _arguments) in SIMULATORS.items():
    gymnasium.register(f"{_name}-v0", _kind, kwargs=_arguments, disable_env_checker=True)
