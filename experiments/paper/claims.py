"""The paper's claims, each judged from the stored rows by a stated rule."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats

import phimdp_jax as phi
from experiments.paper.protocol import DOMAINS
from experiments.paper.store import Results

PHI, AIXI, U_TREE, LZ = "paper", "mc-aixi-ctw", "u-tree", "active-lz"
LAST = 50_000
CLOSE = 0.1  # of the optimum: rewards nearer than this count as alike


class NotRunError(LookupError):
    """A claim needs rows that are not stored."""


class Judge:
    """Compares mean sampled rewards on one domain."""

    def __init__(self, results: Results, domain: str) -> None:
        self.results, self.domain = results, domain
        self.optimum = phi.make_environment(domain).optimal_gain or 0.0

    def column(self, agent: str, steps: int, name: str = "sampled_reward") -> np.ndarray:
        rows = self.results.get((agent, self.domain), [])
        values = [row[name] for row in rows if row["steps"] == steps]
        if not values or None in values:
            raise NotRunError
        return np.array(values)

    def _gap(self, agent: str, rival: str, steps: int) -> tuple[float, float]:
        """The difference of the means, and its 95% margin."""
        ours, theirs = self.column(agent, steps), self.column(rival, steps)
        if min(len(ours), len(theirs)) < 2:
            raise NotRunError
        variances = np.array([side.var(ddof=1) / len(side) for side in (ours, theirs)])
        margin = 0.0
        if variances.any():  # Welch's interval
            freedom = variances.sum() ** 2 / np.sum(variances**2 / [len(ours) - 1, len(theirs) - 1])
            margin = stats.t.ppf(0.975, freedom) * np.sqrt(variances.sum())
        return ours.mean() - theirs.mean(), margin

    def beats(self, agent: str, rival: str, steps: int) -> bool:
        gap, margin = self._gap(agent, rival, steps)
        return gap > margin

    def keeps_up(self, agent: str, rival: str, steps: int) -> bool:
        gap, margin = self._gap(agent, rival, steps)
        return gap >= -max(margin, CLOSE * self.optimum)

    def cheaper(self, name: str, factor: float) -> bool:
        ours, theirs = (np.median(self.column(agent, LAST, name)) for agent in (PHI, AIXI))
        return bool(ours * factor < theirs)


CLAIMS: dict[str, Callable[[Judge], bool]] = {
    "beats U-Tree": lambda judge: judge.beats(PHI, U_TREE, LAST),
    "beats active LZ": lambda judge: judge.beats(PHI, LZ, LAST),
    "keeps up with MC-AIXI-CTW": lambda judge: judge.keeps_up(PHI, AIXI, LAST),
    "takes under a tenth of its time": lambda judge: judge.cheaper("cpu_seconds", 10),
    "takes less memory": lambda judge: judge.cheaper("peak_megabytes", 1),
}


def _verdict(claim: str, judge: Judge) -> str:
    try:
        return "yes" if CLAIMS[claim](judge) else "**no**"
    except NotRunError:
        return "not run"


def verdicts(results: Results) -> Iterator[list[str]]:
    """A row for each claim, with a verdict for each domain."""
    judges = [Judge(results, domain) for domain in DOMAINS]
    return ([claim, *(_verdict(claim, judge) for judge in judges)] for claim in CLAIMS)
