"""Screening has to mean what the language means, and to find a count only where one matters."""

import dataclasses
import itertools

import numpy as np
import pytest

import phimdp_jax as phi
from experiments.counting.chores import CarPark, Fern, Filter, Suppliers
from phimdp_jax.learning.host_steps import play
from phimdp_jax.learning.opening import opened
from phimdp_jax.learning.racing.players import readings_of
from phimdp_jax.learning.racing.proposing import proposed
from phimdp_jax.learning.racing.recording import Recording
from phimdp_jax.testing import check
from phimdp_plugins.proposers.counting import Counters, Scores, cells, memories, tallies
from phimdp_plugins.proposers.counting.columns import Sample, sampled

RNG = np.random.default_rng


class Bursts:
    """Repeats each random action for a while, and records what it sees."""

    def __init__(self, spec, seed):
        self.spec, self.rng, self.waiting = spec, RNG(seed), []
        self.recording = Recording(len(spec.sensors.fields) if spec.sensors else 1)

    def begin(self, seen):
        self.observe(-1, seen, 0.0, False)

    def act(self):
        length = min(int(1 / (1 - self.rng.random())), 40)
        self.waiting = self.waiting or [int(self.rng.integers(self.spec.num_actions))] * length
        return self.waiting.pop()

    def observe(self, action, seen, reward, ended):
        self.recording.add(readings_of(self.spec, seen), action, reward, ended)


def environment(source):
    if isinstance(source, type):
        source = f"gym:chores/{source.__name__}-v0"
    return phi.make_environment(source)


def played(source, steps=8_000, seed=0, in_race=True, **more):
    player = Bursts((env := environment(source)).spec, seed)
    with opened(env, seed, "bursts", sensors=env.spec.sensors is not None) as simulator:
        list(itertools.islice(play(player, simulator), steps))
    states = None if in_race else np.zeros(player.recording.moments, int)
    return phi.Evidence(spec=env.spec, record=player.recording.record, states=states, **more)


def earned(source, text):
    controller = phi.Controller.from_rules(text)
    return phi.evaluate(environment(source), controller, seeds=1, steps=10_000).episode_return


def noise(actions, steps=300):
    """Three gauges, a field of three values and one of text, which all predict nothing."""
    rng, spec = RNG(0), phi.Spec.of_readings(actions, ["any"])
    fields = ("a", 'odd ~1 "name"', "total", "few", phi.Field("mode", ("mode",), ("on", "a b")))
    spec = dataclasses.replace(spec, sensors=phi.Sensors(fields))
    did = np.where(np.arange(steps) % 40, rng.integers(spec.num_actions, size=steps), -1)
    readings = np.hstack([rng.normal(size=(steps, 3)), rng.integers([3, 2], size=(steps, 2))])
    record = phi.Record(readings, did.astype("i"), rng.normal(size=steps) * (did >= 0), did < -1)
    return phi.Evidence(
        spec=spec, record=record, outputs=rng.uniform(1, 9, (steps, 1)) if spec.outputs else None
    )


@pytest.mark.parametrize("actions", [["x", "y z", "this"], [phi.Output("valve", 1, 9)]])
def test_each_memory_has_the_values_that_the_language_gives_its_text(actions):
    sample, rng = Sample(evidence := noise(actions), 5), RNG(0)
    found = [*memories.simplest(sample), *memories.differences(sample, sample.target)]
    for _ in range(150):
        options = [*memories.neighbours(sample, found[rng.integers(len(found))])]
        found.append(options[rng.integers(len(options))])
    assert {x.form for x in found} == {"total", "since", "last", "previous"}
    wanted = evidence.values([x.text for x in found])
    for memory, values in zip(found, wanted.T, strict=True):
        np.testing.assert_allclose(memory.over(sample), values, atol=1e-9, err_msg=memory.text)


@pytest.mark.parametrize("is_few_valued", [False, True])
def test_each_tally_ranks_the_actions_as_the_language_does(is_few_valued):
    evidence = noise(["x", "y z", "w"])
    record, weights = evidence.record, np.array([1.0, -2, 3])
    record.readings[:, :4] = (
        record.readings[:, :4].round().clip(0, 1) if is_few_valued else record.readings[:, :4]
    )
    found = tallies.tallies(Sample(evidence, 5))
    assert any("taken(" in x.form for x in found) == is_few_valued
    for form, values, is_own in found:
        text = evidence.rules([f"do best {form.format('own(1, -2, 3)' if is_own else 1)}"])
        controller, values = phi.Controller.from_rules(text), values * (weights if is_own else 1.0)
        state = None
        for moment, (seen, did, reward, _) in enumerate(zip(*record.take(slice(120)), strict=True)):
            seen = [*seen[:4], ("on", "a b")[int(seen[4])]]
            after = (state, int(did), seen, reward)
            state = controller.reset(seen) if did < 0 else controller.step(*after)
            assert values[moment, controller.act(state)] > values[moment].max() - 1e-4, form


@pytest.mark.parametrize("seed", range(5))
def test_a_gain_is_what_held_out_predictions_take_off_the_squares(seed):
    rng = RNG(seed)
    bins, groups = rng.integers(29, size=3_000), rng.integers(3, size=3_000)
    signal = (groups == 1) * (bins > 20) + (groups == 2) * (bins % 2)
    target = cells.Target(signal + rng.normal(0, 0.5, 3_000), groups)
    errors = target.values - (predictions := target.predictions(bins))
    assert target.gain(bins) == pytest.approx(target.squares - errors @ errors)
    assert target.is_sure(predictions) and 0.24 < errors.var() < 0.3
    assert not target.is_sure(target.predictions(rng.permutation(bins)))


@pytest.mark.parametrize("episode", [7, 300, 50_000])
def test_a_sample_is_whole_episodes_or_the_end_of_a_long_one(episode):
    ages = np.arange(50_000) % episode
    record = phi.Record(ages[:, None] * 1.0, -(ages == 0).astype("i"), 0.0 * ages, ages < 0)
    found = sampled(dataclasses.replace(noise(["x"]), record=record), 5_000).record
    assert 4_000 < len(found.actions) < 6_000 and (record.actions < 0).sum() == -(
        -50_000 // episode
    )
    first = found.readings[found.starts, 0]
    np.testing.assert_array_equal(
        found.readings[:, 0] - first, np.arange(len(first)) - found.starts
    )
    assert first.any() == (episode > 5_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chore", "meant", "least"),
    [
        (Fern, "since(did 1 or see 2)", -16),
        (Filter, "total(obs[0], did 1)", -75),
        (CarPark, "total(previous(obs[0]) * did 1 - obs[1])", 50),
    ],
)
def test_it_finds_the_hidden_count_and_a_rule_on_it(chore, meant, least):
    found = Counters().screen(evidence := played(chore, 14_000))
    assert abs(np.corrcoef(evidence.values([found[0], meant]).T)[0, 1]) > 0.9
    rules = Counters().propose(dataclasses.replace(evidence, memories=found), RNG(0))
    assert max(earned(chore, text) for text in itertools.islice(rules, 4)) > least


@pytest.mark.parametrize("source", ["tiger", "cheese-maze", "t-maze", "kuhn-poker"])
@pytest.mark.parametrize("seed", range(2))
def test_it_starts_no_race_where_a_small_machine_will_do(source, seed):
    evidence = played(source, seed=seed, in_race=False)
    assert not Counters().screen(evidence)
    assert not [*Counters().propose(evidence, RNG(0)), *Scores().propose(evidence, RNG(0))]


def test_in_noise_it_finds_nothing():
    evidence = noise(["x", "y", "z"], 10_000)
    assert not Counters().screen(evidence) and not [*Scores().propose(evidence, RNG(0))]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("proposer", "name", "least"),
    [
        (Counters(), "CountRecall", 0.999),
        (Scores(), "MultiarmedBandit", 0.62),
        (Scores(), "Battleship", 0.05),
        (Scores(), "Concentration", 0.5),
    ],
)
def test_early_proposals_play_popgyms_games_well_in_few_lines(proposer, name, least):
    evidence = played(source := f"gym:popgym:popgym-{name}Easy-v0", 6_000, in_race=False)
    texts = [*proposer.propose(evidence, RNG(0))][:3]
    assert max(earned(source, text) for text in texts) > least
    assert all(len(text.splitlines()) < 15 for text in texts)


def test_scores_do_without_the_reward_if_they_have_to():
    evidence = played(Suppliers, 3_000)
    evidence.record.readings[:, 0] += RNG(0).normal(size=len(evidence.record.actions))
    for may in (True, False):
        best = next(Scores().propose(dataclasses.replace(evidence, reads_reward=may), RNG(0)))
        assert ("reward" in best) == may and "did this" in best


def test_wild_and_missing_readings_leave_the_count_to_be_found():
    evidence = played(Filter, 14_000)
    evidence.record.readings[::7, 1], evidence.record.readings[::500, 1] = np.nan, np.inf
    evidence.record.readings[:, 2] = np.nan
    assert Counters().screen(evidence)[0].startswith("total(")
    assert "obs[0]" in Counters().screen(evidence)[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(24))
def test_whatever_the_history_is_like_the_proposals_are_rules_for_its_problem(seed):
    rng, size = RNG(seed), 900
    count, episode = rng.choice([2, 3, 5, 40]), rng.choice([2, 30, 30, size])
    fields = ["did", "score1", "a b", *(f"x[{at}]" for at in range(rng.choice([0, 3, 12])))]
    spec = phi.Spec.of_readings([f"do {at}" for at in range(count)], fields)
    did = rng.integers(rng.choice([1, count, count, count]), size=size).astype("i")
    did[::episode] = -1
    readings = rng.normal(size=(size, len(fields))).round(rng.choice([0, 5]))
    readings *= rng.choice([0, 1e-12, 1, 1, 1, 1e12, 1e300, np.nan], len(fields))
    if seed % 3 == 0:
        spec = phi.Spec(spec.actions, ("see", "a b", '"')[: 1 + seed % 9 // 3])
        readings = rng.integers(spec.num_observations, size=(size, 1)).astype(float)
    record = phi.Record(readings, did, np.zeros(size), np.roll(did < 0, -1) & (seed % 2 > 0))
    ages = np.arange(size) - np.maximum.accumulate(np.where(did <= 0, np.arange(size), 0))
    paid = [0 * did, np.roll(ages, 1) > 3, did == np.roll(ages, 1), did * rng.random(size)]
    record.rewards[:] = paid[seed % 4] * (did >= 0) * rng.choice([1e-9, 1, 1e15])
    evidence = phi.Evidence(spec=spec, record=record, states=did * 0 if seed % 5 == 0 else None)
    evidence = dataclasses.replace(evidence, memories=Counters().screen(evidence))
    for text in (*Counters().propose(evidence, rng), *Scores().propose(evidence, rng)):
        assert proposed(text, spec, None).actions == spec.actions


def test_a_limit_on_tests_keeps_them_out():
    assert not Counters().screen(played(Filter, most_tests=2))


@pytest.mark.parametrize("proposer", [Counters(), Scores()])
def test_the_contract(proposer):
    check(proposer)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "winner", "least"),
    [(Fern, "counters", -15), ("gym:popgym:popgym-MultiarmedBanditEasy-v0", "scores", 0.55)],
)
def test_auto_counts(source, winner, least):
    run = phi.run(environment(source), preset="auto", seeds=1, steps=30_000, checkpoints=[])
    assert run.rows[-1]["map"] == winner
    assert earned(source, run.controllers[0].export("rules")) > least
