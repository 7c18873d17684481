"""Finds the memories that predict the reward, where the last few steps do not."""

from typing import NamedTuple

from phimdp_plugins.proposers.counting.cells import Target
from phimdp_plugins.proposers.counting.columns import Sample
from phimdp_plugins.proposers.counting.memories import Memory, differences, neighbours, simplest

STARTS, MOVES = 2, 4  # of the climb: from so many of the simplest, and at most so far
TERM_PRICE = 0.04  # of its gain, for each term
LEAST_SHARE = 0.02  # of the variance that the readings and the last few steps leave
PROMISING = 0.2  # of that share: from less, no climb is begun


class Found(NamedTuple):
    merit: float
    memory: Memory


def memories_that_pay(sample: Sample, most: int) -> list[str]:
    """Each best predicts what the readings leave, and adds to what recent steps predict of that."""
    target, rest, found = sample.unexplained, sample.beyond_recent, list[str]()
    least = LEAST_SHARE * rest.squares
    while least and len(found) < most and (memory := _best(sample, target, rest, least)):
        bins = sample.bins(memory.over(sample))
        if rest.gain(bins) < least or not rest.is_sure(rest.predictions(bins)):
            break
        found.append(memory.text)
        target, rest = target.less([bins], 1), rest.less([bins], 1)
    return found


def _best(sample: Sample, target: Target, rest: Target, least: float) -> Memory | None:
    merits: dict[str, float] = {}

    def judged(memory: Memory) -> Found:
        if (text := memory.text) not in merits:
            gain = target.gain(sample.bins(memory.over(sample)))
            merits[text] = gain * (1 - TERM_PRICE) ** memory.size
        return Found(merits[text], memory)

    def climbed(found: Found) -> Found:
        for _ in range(MOVES):
            options = [found, *map(judged, neighbours(sample, found.memory))]
            if (better := max(options, key=_merit)) is found:
                break
            found = better
        return found

    starts = sorted(map(judged, simplest(sample)), key=_merit, reverse=True)[:STARTS]
    starts.append(max(map(judged, differences(sample, target)), key=_merit))
    gains = [rest.gain(sample.bins(found.memory.over(sample))) for found in starts]
    reached = [climbed(x) for at, x in enumerate(starts) if gains[at] > PROMISING * least]
    return max(reached, key=_merit).memory if reached else None


def _merit(found: Found) -> float:
    return found.merit
