import math

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.clustering.tags import tag_classes
from clustlm.core.classes import Clustering, Membership
from clustlm.data.tags import lexicon
from clustlm.lm.models.hmm import hmm_model
from clustlm.lm.models.ngram import class_model
from tests.oracles.emission import emissions
from tests.oracles.labellings import classes_by_word, every_q
from tests.support.model_suite import ModelSuite
from tests.support.texts import corpus_of, tiny_texts


class TestForwardSum(ModelSuite):
    @pytest.fixture
    def build(self):
        return lambda data: hmm_model(data.train, tag_classes(lexicon(data.train)))


@given(tiny_texts("abcd", max_sentences=5), st.integers(0, 999))
def test_viterbi_and_the_forward_sum_equal_enumeration(sentences, seed):
    corpus, generator = corpus_of(sentences), torch.Generator().manual_seed(seed)
    words = torch.randint(1, len(corpus.vocabulary), (9,), generator=generator)
    classes = torch.randint(1, 5, (9,), generator=generator)  # some may stay empty
    weights = torch.rand(9, generator=generator) + 0.1
    membership = Membership.from_pairs(
        corpus.vocabulary, words, classes, weights, ["</s>", *"WXYZ"]
    )
    model = hmm_model(corpus, tag_classes(membership))

    emitted = emissions(sentences, classes_by_word(membership, membership.weights))
    number = {
        name: k
        for own in classes_by_word(membership, model.emission.classes).values()
        for name, k in own.items()
    }
    table = model.transitions.tolist()
    results = zip(sentences, model.score(sentences), model.label(sentences), strict=True)
    for sentence, log_prob, (labels, log_q) in results:
        q = every_q(sentence, emitted, lambda a, b: table[number[a]][number[b]])
        assert log_prob == pytest.approx(math.log(sum(q.values())))
        assert log_q == pytest.approx(math.log(max(q.values())))
        assert log_q == pytest.approx(math.log(q[tuple(labels)]))


def test_context_tells_the_classes_of_a_word_apart(toy):
    model = hmm_model(toy.train, tag_classes(lexicon(toy.train)))
    (labels, _), (nothing, _) = model.label(["the light leaves leaves the light", ""])
    assert labels == ["DET", "ADJ", "NOUN", "VERB", "DET", "NOUN"]
    assert nothing == []


def test_with_one_class_a_word_it_is_the_class_bigram(toy):
    partition = lexicon(toy.train).commonest()
    expected = class_model(toy.train, partition, order=2).log_probs(toy.test)
    model = hmm_model(toy.train, Clustering(partition))
    torch.testing.assert_close(model.log_probs(toy.test), expected)
