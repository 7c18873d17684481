"""The selector's statistics, and what the race does with them."""

import numpy as np
import pytest
from scipy import stats

import phimdp_jax as phi
from phimdp_jax.controllers.rules import SCREEN
from phimdp_jax.learning.host_seed import Outcome
from phimdp_jax.learning.racing.race import GIVEN, GRID, NEW, RETRIAL, TESTS, Race
from phimdp_jax.learning.racing.selector import FALSE_WINS, Candidate, Trial
from phimdp_jax.learning.schedule import LONGEST_REST, slowed
from tests.sensing import QUICK, Gauge


def candidate(scores, source="rival", states=2, text=None):
    zeros = np.zeros((states, 1, 1), int)
    tables = {"start": zeros[0, 0], "policy": zeros[:, 0, 0], "next_state": zeros}
    controller = phi.Controller(actions=("a",), observations=("o",), rewards=None, **tables)
    controller = phi.Controller.from_rules(text) if text else controller
    return Candidate(Outcome(controller), source, text, [Trial(score, 1, 1) for score in scores])


def race_of(*candidates, typical=0):
    race = Race()
    race.candidates, race.selector.first_trials = [*candidates], [Trial(typical, 1, 1)]
    return race


def test_one_lucky_trial_earns_more_trials_but_not_the_title():
    race = race_of(steady := candidate([4, 6] * 10), lucky := candidate([7]), candidate([0, 1]))
    race.owed = {RETRIAL: 1}
    tried = {race.next_turn([], np.random.default_rng(seed))[1] for seed in range(20)}
    assert race.incumbent() is steady and tried == {steady, lucky}
    lucky.trials *= 6
    assert race.incumbent() is lucky


@pytest.mark.parametrize("default", [GIVEN, TESTS])
@pytest.mark.parametrize("seed", range(20))
def test_a_default_falls_just_when_a_t_test_says_so(default, seed):
    rng = np.random.default_rng(seed)
    scores = rng.normal(rng.uniform(6, 8), 1, rng.integers(5, 20))
    race = race_of(candidate([1, 9] * 2, default), candidate(scores), typical=5)
    is_shown = stats.ttest_1samp(scores, 5, alternative="greater").pvalue < FALSE_WINS
    assert race.incumbent().source == ("rival" if is_shown else default)


def test_a_default_gives_way_to_a_smaller_rival_that_always_earns_as_much():
    race = race_of(
        candidate([500] * 6, TESTS, 9), small := candidate([500] * 6), candidate([2, 90])
    )
    assert race.incumbent() is small


@pytest.mark.parametrize(("own", "mean"), [(6, 106 / 21), (40, 40)])
def test_a_new_fit_counts_after_one_trial_and_inherits_those_that_are_like_it(own, mean):
    race, new = race_of(old := candidate([4, 6] * 10, TESTS, 1)), candidate([], TESTS, 1)
    race.enter_fit([new], is_afresh=True)
    assert race.incumbent() is old
    race.record(new, Trial(own, 1, 1))
    assert race.incumbent() is new and race.standing().merits[0] == pytest.approx(mean)


def test_a_fit_hands_on_only_the_trials_that_were_like_its_own():
    race = Race()
    poor, good, relapsed = fits = [candidate([], TESTS, states) for states in (1, 2, 3)]
    for fit, scores in zip(fits, ([100, 400], [500] * 8, [136]), strict=True):
        race.enter_fit([fit], is_afresh=True)
        for score in scores:
            race.record(fit, Trial(score, 1, 1))
    assert good.inherited == poor.trials and relapsed.inherited == good.trials
    assert race.incumbent() is good


def test_inherited_trials_do_not_rule_out_that_a_fit_sometimes_fails():
    race = race_of(heir := candidate([500]), tested := candidate([500] * 4))
    heir.inherited = tested.trials * 5
    assert race.incumbent() is tested


def test_of_two_that_earn_alike_the_smaller_wins():
    race = race_of(candidate([4, 6] * 30, states=9), small := candidate([4, 6] * 29))
    assert race.incumbent() is small


@pytest.mark.parametrize(
    ("lines", "score", "wins"),
    [(SCREEN, 108, True), (4 * SCREEN, 108, False), (4 * SCREEN, 140, True)],
)
def test_rules_that_are_too_long_to_read_must_earn_far_more(lines, score, wins):
    long = candidate([score] * 200, text="actions a\n" + "#\n" * (lines - 3) + "do a")
    assert (race_of(candidate([100] * 200), long).incumbent() is long) == wins


def test_rivals_replay_the_incumbents_seeds_and_its_luck_is_taken_off():
    rng, race = np.random.default_rng(0), race_of(best := candidate([]), typical=-1)
    luck = dict(enumerate(rng.normal(0, 10, 30)))
    best.trials = [Trial(score, 1, 1, seed) for seed, score in luck.items()]
    race.candidates.append(rival := candidate([]))
    race.owed = {NEW: 1}
    assert race.next_turn([], rng) == (NEW, rival, 29)
    for seed in np.argsort(-np.array([*luck.values()]))[:3]:  # its three best
        race.record(rival, Trial(luck[seed] - 1, 1, 1, int(seed)))
    ranked, merits, _ = race.standing()
    assert ranked == [best, rival] and merits[0] - merits[1] == pytest.approx(1)


def test_in_a_run_trials_meet_the_same_episodes_and_other_turns_do_not(tmp_path):
    phi.run(Gauge, settings=QUICK, seeds=1, steps=4_000, out=tmp_path / "o", save_history=True)
    levels = np.loadtxt(tmp_path / "o/histories/seed-0.csv", delimiter=",", skiprows=1, usecols=1)
    repeats = 1 - len(np.unique(levels)) / len(levels)
    assert 0.1 < repeats < 0.4


def test_each_source_gets_a_first_trial_before_a_machine_gets_its_next():
    waiting = [candidate([], source) for source in ("tried", TESTS, "new")]
    race = race_of(candidate([1], TESTS), candidate([1], "tried"), *waiting)
    for wanted in reversed(waiting):
        race.owed = {NEW: 9}
        assert race.next_turn([], np.random.default_rng(0))[1] is wanted
        race.record(wanted, Trial(1, 1, 1))


@pytest.mark.parametrize(
    ("earned", "leads"),
    [
        ([-42, -36, -39, -38], True),  # a little behind, as luck may leave it
        ([-62, -56, -59, -58], False),
        ([-40, -40, -400, -86], False),  # so erratic that its own standard error covers the gap
    ],
)
def test_a_models_choice_leads_unless_its_trials_are_clearly_worse(earned, leads):
    steady = candidate([-33, -41] * 10, "formulas", text="actions a, b\ndo a")
    choice = candidate(earned, "formulas", text="actions a, b\ndo b")
    race = race_of(steady, choice, typical=-50)
    assert race.incumbent() is steady
    race.model_choices = {"formulas": choice.proposal}
    assert race.incumbent() is (choice if leads else steady)


def test_a_models_choice_is_tried_as_soon_as_a_leading_machines_own_fit():
    def turns_until_tried(source, text=None):
        waiting = candidate([], source, text=text)
        guess = candidate([], "formulas", text="actions a\ndo best 0")
        leader, poor = candidate([9, 10] * 5, TESTS), candidate([0, 1], "formulas")
        race = race_of(leader, poor, guess, waiting)
        race.model_choices = {"formulas": "actions a\ndo a"}
        for turn in range(100):
            kind, player, _ = race.next_turn([TESTS], np.random.default_rng(0))
            if player is waiting:
                return turn
            race.charge(kind, 100, [TESTS])

    assert turns_until_tried("formulas", "actions a\ndo a") == turns_until_tried(TESTS) < 5


def turns_on_labels(line, earned, at_random=0):
    """A slow machine races a constant action that earns 5, and a rival, for 100 turns."""
    constant = candidate([4, 6] * 9, "blind", text="actions a, b\ndo a")
    rival = candidate([earned - 1, earned + 1] * 9, text=f"actions a, b\n{line}")
    race, kinds = race_of(candidate([0, 1] * 9, GRID), constant, rival), []
    race.has_one_label, race.at_random = True, [Trial(at_random, 1, 1)]
    for _ in range(100):
        kinds.append(race.next_turn([GRID], np.random.default_rng(0))[0])
        race.charge(kinds[-1], 100, [GRID])
    return race, kinds


@pytest.mark.parametrize(
    ("line", "earned", "keeps_steps"),
    [
        ("do a if see o else b", 5, True),
        ("do best random()", 9, True),
        ("do a if see o else b", 9, False),
    ],
)
def test_a_machine_on_labels_keeps_the_steps_until_a_rival_beats_blind_play(
    line, earned, keeps_steps
):
    race, kinds = turns_on_labels(line, earned)
    assert kinds.count(GRID) > 90 if keeps_steps else kinds.count(GRID) < 30
    assert (race.progress(GRID) == 1) == keeps_steps
    assert (kinds.count(RETRIAL) > 5) != keeps_steps


def test_rivals_get_their_trials_where_blind_play_leads_only_by_luck():
    _, kinds = turns_on_labels("do a if see o else b", 5, at_random=4.9)
    assert kinds.count(GRID) <= 90 and kinds.count(RETRIAL) > 5


def test_a_source_that_is_behind_learns_less_often():
    race = race_of(candidate([8] * 9, "best", 1), candidate([5] * 9, "half", 1), candidate([1] * 9))
    race.at_random = [Trial(2, 1, 1)]
    growths = [slowed(1.5, race.progress(x)) for x in ("best", "untried", "half", "rival")]
    assert growths == pytest.approx([1.5, 1.5, 1.5**2, LONGEST_REST])


@pytest.mark.parametrize(("line", "is_tried"), [("do best random()", True), ("do a", False)])
def test_random_play_that_is_proposed_again_is_tried_again(line, is_tried):
    race = race_of(candidate([5] * 9, TESTS), failed := candidate([0], text=f"actions a\n{line}"))
    race.enter([candidate([], text=failed.proposal)], None)
    race.owed = {NEW: 9}
    assert (race.next_turn([TESTS], np.random.default_rng(0))[:2] == (NEW, failed)) == is_tried
