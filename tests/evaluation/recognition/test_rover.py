import random

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.evaluation.recognition.rover import UNIT, rover
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from tests.oracles import recognition as oracle


def system(**lists):
    """Each list is a dict of scores by text."""
    made = (Utterance(k, tuple(Hypothesis(*h) for h in v.items())) for k, v in lists.items())
    return NBest("system", tuple(made))


def random_systems(seed):
    rng = random.Random(seed)

    def one_list():
        texts = (
            " ".join(rng.choices("abcd", k=rng.randint(0, 7))) for _ in range(rng.randint(1, 4))
        )
        return {text: -3 * rng.random() for text in texts}

    return [{f"u{i}": one_list() for i in range(5)} for _ in range(rng.randint(1, 3))]


@given(st.integers(0, 10**6))
def test_batched_voting_equals_a_mesh_built_by_hand(seed):
    systems = random_systems(seed)
    voted = rover([system(**lists) for lists in systems])
    for name, text in voted.items():
        lists = [[(t.split(), score) for t, score in own[name].items()] for own in systems]
        assert text.split() == oracle.rover(lists, UNIT)


def test_the_vote_can_give_a_sentence_that_no_system_has():
    texts = ("the hat sat down", "a cat sat down", "the cat sat down now", "the cat at down")
    assert rover([system(u={text: 0.0}) for text in texts]) == {"u": "the cat sat down"}


@pytest.mark.parametrize(("scale", "winner"), [(1.0, "b"), (20.0, "a")])
def test_votes_are_posteriors_at_each_systems_scale(scale, winner):
    # At scale 1, a has 0.55 + 0.27 and b 0.45 + 0.73. At 20, a has 0.98 + 0.27.
    systems = [system(u={"a": -1.0, "b": -1.2}), system(u={"b": -100.0, "a": -101.0})]
    assert rover(systems, [scale, 1.0]) == {"u": winner}


def test_a_system_without_a_list_does_not_vote():
    systems = [system(u={}, v={}), system(u={"a": 0.0, "": -0.1}, w={"B": 0.0}, v={})]
    assert rover(systems) == {"u": "a", "v": "", "w": "B"}


def test_words_that_differ_in_case_vote_together():
    systems = [system(u={text: 0.0}) for text in ("dog", "Cat", "CAT")]
    assert rover(systems) == {"u": "Cat"}


def test_the_same_votes_on_cuda(pretend_cuda):
    systems = [system(**lists) for lists in random_systems(1)]
    with pretend_cuda:
        voted = rover(systems, device=torch.device("cuda"))
    assert voted == rover(systems)
