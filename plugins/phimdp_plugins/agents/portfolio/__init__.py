"""The portfolio agent: several feature maps at once, and a choice among their controllers."""

import contextlib
import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import phimdp_jax as phi
from phimdp_plugins.agents.portfolio import baselines, choosing
from phimdp_plugins.agents.portfolio.aligning import Shape, item, levels_read, stack
from phimdp_plugins.agents.portfolio.candidates import Candidates, Pool, counted_first
from phimdp_plugins.agents.portfolio.choosing import Choice, Standing, no_standing
from phimdp_plugins.agents.portfolio.contenders import Contender, no_contender
from phimdp_plugins.agents.portfolio.from_logs import choose_for_log
from phimdp_plugins.agents.portfolio.trials import trial_records
from phimdp_plugins.agents.portfolio.turns import explorers_for, take_turns
from phimdp_plugins.searches.simulated_annealing import SimulatedAnnealing

FITS_PER_DECADE = (1, 1.5, 2, 3, 4, 5, 7.5)  # so the work of all fits is linear in the steps
TURNS = (3, 5)  # between two fits: trials, and explorers
FEW_TURNS = (2, 2)  # for automata so large that a copy for each turn would fill the memory
LARGE_AUTOMATON = 4_000_000  # transitions
PROPOSALS = (24, 96)  # the range for the fallback search; each proposal rereads the history


class Memory(NamedTuple):
    maps: dict[str, Any]  # what each feature map keeps
    fits: Array  # [] int32: how many there have been
    length: Array  # [] int32: the history at the last one
    on_trial: Contender  # stacked [T], the incumbent first
    standing: Standing
    memoryless: Array  # [O] int32: the best such policy so far


@dataclasses.dataclass(frozen=True, kw_only=True)
class Portfolio(phi.FittingAgent):
    """Fits several feature maps, and keeps the best controller until another proves better."""

    maps: dict[str, phi.FeatureMap] = phi.setting(
        {}, "The candidates: a feature map's table under each name, or false to drop one."
    )
    cost: phi.Cost
    search: phi.Search
    initial_steps: int = phi.setting(1_000, "Random steps before the first fit.", ge=1)
    judge: bool = phi.setting(True, "Compare the controllers; if false, the lowest cost wins.")
    minimize: bool = phi.setting(True, "Report the smallest controller that acts the same.")
    searches: dict[str, phi.Search] = phi.setting(
        {}, "A search's table under a map's name, for a map that is not to use `search`."
    )

    compactable = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reads_reward:
            blind = {name: each.without_reward() for name, each in self.maps.items()}
            object.__setattr__(self, "maps", {name: each for name, each in blind.items() if each})
        if not self.maps:
            raise phi.InputError("maps: should have at least one feature map")
        for name, search in self.searches.items():
            if name not in self.maps or not self.maps[name].searchable:
                raise phi.InputError(f"searches: no map that needs a search is named {name!r}")
            search.check(self.maps[name], self.cost)
        for name, feature_map in self.maps.items():
            if feature_map.searchable and feature_map.has_splits and name not in self.searches:
                self.search.check(feature_map, self.cost)

    def search_for(self, name: str, spec: phi.Spec) -> phi.Search:
        """A map's own search, or else the common one, or else one that suits any map."""
        if name in self.searches:
            return self.searches[name]
        with contextlib.suppress(phi.InputError):
            self.search.check(self.maps[name], self.cost)
            return self.search
        low, high = PROPOSALS
        return SimulatedAnnealing(min(max(8 * spec.num_observations, low), high))

    def check(self, spec: phi.Spec) -> None:
        if not self._usable_maps(spec):
            next(iter(self.maps.values())).check(spec)

    def fit_times(self, steps: int) -> list[int]:
        decades = (self.initial_steps * 10**power for power in itertools.count())
        times = (int(decade * factor) for decade in decades for factor in FITS_PER_DECADE)
        return list(itertools.takewhile(lambda time: time < steps, times))

    def capacity(self, spec: phi.Spec) -> int:
        counted = [
            m for m in self._usable_maps(spec).values() if not isinstance(m, phi.PlanningMap)
        ]
        return max(len(counted), 1) * self._most_states(spec)

    def sources(self, spec: phi.Spec) -> tuple[str, ...]:
        return (*counted_first(self._usable_maps(spec)), *baselines.NAMES)

    def first_memory(self, spec: phi.Spec, history: phi.History) -> Memory:
        kept = {name: m.first_memory(spec, history) for name, m in self._usable_maps(spec).items()}
        trials, _ = self._turns(spec, history)
        nobody = no_contender(Shape(spec, self._most_states(spec), 0, levels_read(spec, history)))
        return Memory(
            maps=kept,
            fits=jnp.int32(0),
            length=jnp.int32(0),
            on_trial=stack([nobody] * trials),
            standing=no_standing(trials, len(self.sources(spec))),
            memoryless=jnp.zeros(spec.num_observations, jnp.int32),
        )

    def fit(self, spec: phi.Spec, history: phi.History, memory: Memory, key: Array) -> phi.Fit:
        search_key, judge_key, explore_key = jax.random.split(key, 3)
        maps, (_, explorers) = self._usable_maps(spec), self._turns(spec, history)
        found = {
            name: phi.find_map(
                spec,
                history,
                m,
                self.cost,
                self.search_for(name, spec),
                search_key,
                memory.maps[name],
            )
            for name, m in maps.items()
        }
        bits, full = stack([_verdict(found[name]) for name in counted_first(maps)])
        candidates = Candidates(spec, history, self.solver, maps, found, self._most_states(spec))

        judging_bits = candidates.fit_to_judge(bits)
        judge = choosing.judge_by_shortest_code(judging_bits)
        pool = candidates.valued_by(judge, memory.on_trial, memory.memoryless, judge_key)
        choice = self._compare(spec, history, memory, pool, judge)
        policy = self._report(spec, history, candidates, pool, choice, judge, judging_bits)

        on_trial = item(pool.contenders, choice.picks)
        exploring = explorers_for(explorers, bits, judge, choice.source, memory.fits)
        return phi.Fit(
            policy=policy,
            behaviours=take_turns(spec, candidates, on_trial, exploring, memory.fits, explore_key),
            trace=phi.Trace(jax.lax.cummin(bits), jnp.zeros(0, jnp.float32)),
            at_capacity=jnp.pad(full, (0, len(baselines.NAMES)))[policy.source],
            memory=Memory(
                maps={name: each.memory for name, each in found.items()},
                fits=memory.fits + 1,
                length=history.length,
                on_trial=jax.vmap(Contender.to_keep)(on_trial),
                standing=choice.standing,
                memoryless=pool.contenders.actions[-2, : spec.num_observations],
            ),
        )

    def _compare(
        self, spec: phi.Spec, history: phi.History, memory: Memory, pool: Pool, judge: Array
    ) -> Choice:
        """Weigh the judge's values against the trials since the last fit."""
        trials, explorers = self._turns(spec, history)
        latest = trial_records(spec, history, memory.length, trials + explorers, trials)
        # Before the first fit nothing was on trial, and the initial steps are random anyway.
        was_tried = memory.length >= self.initial_steps
        judged = pool.judged.at[:trials].min(jnp.where(was_tried, jnp.inf, -jnp.inf))
        sizes = pool.contenders.automaton.num_states.at[-1].set(1)
        forced = None if self.judge else trials + judge
        return choosing.choose(history, memory.standing, latest, judged, pool.claims, sizes, forced)

    def _report(
        self,
        spec: phi.Spec,
        history: phi.History,
        candidates: Candidates,
        pool: Pool,
        choice: Choice,
        judge: Array,
        bits: Array,
    ) -> phi.Policy:
        """The winner, unless a second opinion or the caution that a log needs replaces it."""
        index, source = choice.picks[0], choice.source
        if self.judge and not spec.logged:
            index, source = candidates.second_opinion(pool, bits, index, source, choice.merit)
        surely_earns = item(choice.standing.record, 0).bounds(history, choosing.REFUTING)[0]
        model = candidates.model_to_shrink_by(pool, judge, index, source, surely_earns)
        winner = item(pool.contenders, index)
        if self.judge and spec.logged:
            plain, plain_bits = candidates.plain(self.cost)
            winner, source = choose_for_log(spec, history, pool, plain_bits - bits.min(), plain)
        return winner.policy(spec, history, source, model)

    def _most_states(self, spec: phi.Spec) -> int:
        sizes = (feature_map.capacity(spec) for feature_map in self._usable_maps(spec).values())
        return max(spec.num_observations, *sizes)

    def _turns(self, spec: phi.Spec, history: phi.History) -> tuple[int, int]:
        """How many turns between two fits are trials, and how many explore."""
        percepts = spec.num_observations * max(len(levels_read(spec, history)), 1)
        is_large = self._most_states(spec) * spec.num_actions * percepts > LARGE_AUTOMATON
        return FEW_TURNS if is_large else TURNS

    def _usable_maps(self, spec: phi.Spec) -> dict[str, phi.FeatureMap]:
        """The maps that can take on this problem, in order of name."""
        usable = {}
        for name in sorted(self.maps):
            with contextlib.suppress(phi.InputError):
                self.maps[name].check(spec)
                usable[name] = self.maps[name]
        return usable


def _verdict(found: Any) -> tuple[Array, Array]:
    return jnp.float32(found.trace.bits[-1]), jnp.asarray(found.at_capacity)
