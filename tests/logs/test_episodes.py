"""The order of rows, and where episodes end."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phimdp_jax import InputError
from phimdp_jax.logs.description import describe_log
from tests.logs.reading import from_arrays, story

HEADER = "observation,action,reward"


@pytest.mark.parametrize(
    "names", ["terminations,truncations", "terminals,timeouts", "terminated,truncated"]
)
@pytest.mark.parametrize(
    ("no", "yes"), [("False", "True"), ("0.00000000", "1.00000000"), ("0.0e+00", "1.0e+00")]
)
def test_flags_by_any_name_and_in_any_spelling(read, names, no, yes):
    rows = [f"x,a,1,{yes},{no}", f"x,a,2,{no},{no}", f"y,a,3,{no},{yes}", f"z,a,4,{yes},{yes}"]
    log = read("\n".join([f"# {HEADER},{names}", *rows]))
    assert story(log) == "x a 1 . | x a 2 y | z a 4 ."
    assert "3 steps in 3 episodes" in describe_log(log)[0]


def test_done_does_not_terminate_an_episode_that_timed_out(read):
    log = read(f"{HEADER},next_obs,dones,timeouts\nx,a,1,y,1,1\nx,a,2,y,1,0")
    assert story(log) == "x a 1 y | x a 2 ."


def test_a_last_row_that_only_observes_ends_the_episode_at_the_action_before(read):
    text = f"episode,{HEADER}\n1,x,a,1\n1,y,a,5\n1,goal,,\n2,x,a,2\n2,goal,,"
    assert story(read(text, skip_incomplete=True)) == "x a 1 y, y a 5 . | x a 2 ."


def test_a_name_that_comes_back_continues_its_episode_or_starts_another(read):
    text = f"episode,{HEADER}\n1,x,a,1\n2,y,a,2\n1,z,a,3"
    together, apart = read(text), read(text, split_episodes=True)
    assert story(together) == "x a 1 z, z a 3 . | y a 2 ."
    assert "line 4" in together.notes[0] and "--split-episodes" in together.notes[0]
    assert (story(apart), apart.notes) == ("x a 1 . | y a 2 . | z a 3 .", [])


NOON = datetime.datetime(2024, 1, 31, 12, tzinfo=datetime.UTC)
CLOCKS = {
    "count": str,
    "seconds": lambda step: step * 2.5 - 4,
    "nanoseconds": lambda step: 1_700_000_000_000_000_000 + step,
    "date": lambda step: (NOON + datetime.timedelta(days=step)).date().isoformat(),
    "zones": lambda step: (NOON + datetime.timedelta(minutes=step)).astimezone(
        datetime.timezone(datetime.timedelta(hours=-step))
    ),
}


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(1, 12), min_size=1, max_size=6), st.sampled_from(list(CLOCKS)))
def test_shuffled_rows_are_put_back_by_their_keys_and_times(lengths, clock):
    rng = np.random.default_rng(lengths)
    rows, episodes = [], []
    for episode, length in enumerate(lengths):
        seen = [*rng.choice(list("xyz"), length), "."]
        keys = {"person": episode // 2, "block": episode % 2, "action": "a"}
        rows += [keys | {"obs": seen[t], "reward": t, "t": CLOCKS[clock](t)} for t in range(length)]
        episodes.append(", ".join(f"{seen[t]} a {t} {seen[t + 1]}" for t in range(length)))
    shuffled = [rows[at] for at in rng.permutation(len(rows))]
    log = from_arrays(shuffled, columns={"episode": ["person", "block"], "time": "t"})
    assert sorted(story(log).split(" | ")) == sorted(episodes)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/03/2024", "02/02/2024", "01/01/2024"], "day or their month first, and that changes"),
        (["13/01/2024", "01/13/2024", "01/01/2024"], "row 1: the time '01/13/2024' cannot be"),
        (["10 March", "11 March", "12 April"], "row 0: the time '10 March' cannot be"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00", "12:00"], "row 1: the time"),
        ([1, None, 2], "row 1: the time is missing"),
        ([1, 2, 1], "row 2: has the same time as row 0"),
    ],
)
def test_times_that_give_no_order_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        from_arrays({"t": times, "action": [0] * 3, "reward": [0] * 3}, columns={"time": "t"})


def test_rows_that_are_in_order_may_share_a_time():
    table = {"t": [1, 1, 2], "action": [0] * 3, "reward": [7, 8, 9]}
    assert from_arrays(table, columns={"time": "t"}).steps["rewards"].tolist() == [7, 8, 9]


def test_unordered_transitions_each_stand_alone(read):
    log = read(f"episode,{HEADER},next_obs\n1,x,a,1,y\n2,x,b,2,x\n1,y,a,3,y", unordered=True)
    assert story(log) == "x a 1 y | x b 2 x | y a 3 y"
    assert (log.spec.episodic, log.unused) == (False, ["episode"])
