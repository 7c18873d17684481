import numpy as np

import phimdp_jax as phi
from phimdp_jax.testing import check
from phimdp_plugins.proposers.blind import Blind


def proposed(actions, did, rewards, **more):
    record = phi.Record(
        np.ones((len(did), 1)), np.int32(did), np.array(rewards), np.int32(did) < -1
    )
    evidence = phi.Evidence(spec=phi.Spec.of_readings(actions, ["x"]), record=record, **more)
    return [text.splitlines()[-1] for text in Blind().propose(evidence, np.random.default_rng(0))]


def test_it_proposes_random_play_the_commonest_action_and_those_that_paid_most():
    about = (["a", "b", "c", "d", "untried"], [-1, 0, 0, 0, 1, 2, 3], [0, -9, -9, -9, -3, -1, -5.0])
    assert proposed(*about) == ["do best random()", "do a", "do c", "do b"]
    assert not proposed(*about, states=np.zeros(7, int))


def test_numbers_get_a_round_constant_and_draws_over_their_range():
    sent = np.array([[0], [-5], [41.3], [38.9]])
    found = proposed([phi.Output("valve", -20, 80)], [-1, 0, 0, 0], [0, 1, 3, 2.0], outputs=sent)
    assert found == ["do valve = 40", "do valve = -20 + 100 * random()"]


def test_the_contract():
    check(Blind())
