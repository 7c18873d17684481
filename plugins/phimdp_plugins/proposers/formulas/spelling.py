"""A formula's weights as rules in the user's units, and back."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

import phimdp_jax as phi
from phimdp_plugins.proposers.digits import NUMBER, QUOTED, shortest
from phimdp_plugins.proposers.formulas.terms import Terms

WIDTH = 88  # characters: tuning adds digits, and a line should stay within 100
FAR = 3.0  # scales: a term whose centre is further from 0 is read as its distance from that


class Speller:
    def __init__(self, evidence: phi.Evidence, terms: Terms) -> None:
        self._evidence, self._terms, spec = evidence, terms, evidence.spec
        self._chooses = not spec.takes_only_numbers
        ranges = [(-1, 1)] * terms.outputs if self._chooses else [x[1:3] for x in spec.outputs]
        low, high = np.array([(-1, 1), *ranges, *ranges], float).T
        self._middles, self._halves = (low + high) / 2, np.maximum((high - low) / 2, 1e-300)
        offsets = [*map(shortest, terms.centres, terms.scales / 2)]
        self._offsets = np.where(np.abs(terms.centres) > FAR * terms.scales, offsets, 0)
        known = "|".join(map(re.escape, sorted(terms.texts, key=len, reverse=True)))
        term = rf" \* (?:\(({known}) ([+-] {NUMBER})\)|({known})(?![\w.\[(]))"
        self._pattern = re.compile(rf"{QUOTED}|(- )?~(-?{NUMBER})(?:{term}|( \* ))?")

    def lines(self, weights: np.ndarray, slack: float) -> list[str]:
        """Rounding moves no standardised weight by more than `slack`."""
        outputs, is_split = self._terms.outputs, weights[0].any()
        rows = range(len(weights)) if is_split else range(1, 1 + outputs)
        sums = [self._pieces(weights[row], row, slack) for row in rows]
        lines = [*self._doing([" ".join(pieces) for pieces in sums])]
        if max(map(len, lines)) <= WIDTH:
            return lines
        spec, names, lines = self._evidence.spec, [], []
        taken = {x[0] for x in (*spec.outputs, *(spec.sensors.fields if spec.sensors else ()))}
        free = (name for at in itertools.count(1) if (name := f"sum{at}") not in taken)
        for first, *pieces in sums:
            lines.append(f"let {(name := next(free))} = {first}")
            for piece in pieces:
                if len(lines[-1]) + len(piece) >= WIDTH:
                    last, name = name, next(free)
                    lines.append(f"let {name} = {last}")
                lines[-1] += f" {piece}"
            names.append(name)
        return [*lines, *self._doing(names)]

    def weights(self, text: str) -> np.ndarray:
        """Of rules that `lines` made, whatever their numbers are now, less any unknown terms."""
        terms, sums = self._terms, list[np.ndarray]()
        for minus, number, shifted, shift, plain, unknown in self._pattern.findall(text):
            value = float(number or 0) * (-1 if minus else 1)
            if shifted or plain:
                at = terms.texts.index(shifted or plain)
                sums[-1][0] += value * (terms.centres[at] + float(shift.replace(" ", "") or 0))
                sums[-1][1 + at] = value * terms.scales[at]
            elif number and not unknown:  # each sum begins with its constant
                sums.append(np.append(value, np.zeros(len(terms.texts))))
        found = np.zeros((len(self._halves), 1 + len(terms.texts)))
        rows = np.arange(len(sums)) + (len(sums) < len(found))
        found[rows] = sums
        found[rows, 0] -= self._middles[rows]
        return found / self._halves[:, None]

    def _pieces(self, weights: np.ndarray, row: int, slack: float) -> list[str]:
        terms, half = self._terms, self._halves[row]
        exact, slacks = half * weights[1:] / terms.scales, half * slack / terms.scales
        slopes = np.array([*map(shortest, exact, slacks)])
        constant = self._middles[row] + half * weights[0] - slopes @ (terms.centres - self._offsets)
        pieces = [f"~{shortest(constant, half * slack):.12g}"]
        for at in np.flatnonzero(slopes):
            text, offset = terms.texts[at], self._offsets[at]
            text = f"({text} {'+-'[int(offset > 0)]} {abs(offset):.12g})" if offset else text
            pieces.append(f"{'+-'[int(slopes[at] < 0)]} ~{abs(slopes[at]):.12g} * {text}")
        return pieces

    def _doing(self, sums: list[str]) -> Iterator[str]:
        size = self._terms.outputs
        if len(sums) == size:
            yield from self._region(sums)
        elif self._chooses and size == 1:
            yield f"{sums[0]} >= 0: do best this * ({sums[1]})"
            yield f"otherwise: do best this * ({sums[2]})"
        else:
            (first,), (second,) = self._region(sums[1:-size]), self._region(sums[-size:])
            yield from (f"{sums[0]} >= 0: {first}", f"otherwise: {second}")

    def _region(self, sums: list[str]) -> list[str]:
        spec, quoted = self._evidence.spec, self._evidence.quoted
        if not self._chooses:
            pairs = zip(spec.outputs, sums, strict=True)
            return ["do " + ", ".join(f"{quoted(output.name)} = {text}" for output, text in pairs)]
        if len(sums) == 1:
            first, second = map(quoted, spec.actions)
            return [f"{sums[0]} > 0: do {second}", f"otherwise: do {first}"]
        scores = (f"{text} if this = {at} else " for at, text in enumerate(sums, 1))
        return [f"do best {''.join(scores)}0"]
