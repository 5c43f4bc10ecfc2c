import math

import pytest
import torch

from clustlm.clustering.tags import tag_classes
from clustlm.core.classes import Clustering
from clustlm.core.corpus import Corpus
from clustlm.data.tags import lexicon
from clustlm.lm.chains.features import SoftFeature, count_features, entry_words
from clustlm.lm.chains.smoothing import closed_form, smooth
from clustlm.lm.models import soft
from clustlm.lm.models.class_word import soft_class_model, soft_class_word_model
from clustlm.lm.models.hmm import label_training_text, membership_of
from clustlm.lm.models.ngram import class_model
from clustlm.lm.models.soft import SoftNGram
from tests.oracles.emission import emissions
from tests.oracles.labellings import averaged, classes_by_word
from tests.oracles.ngram import SlowNGram
from tests.support.model_suite import ModelSuite
from tests.support.reading import sentences_of


class TestThePapersPredictor(ModelSuite):
    @pytest.fixture
    def build(self):
        return lambda data: soft_class_word_model(
            data.train, data.dev, tag_classes(lexicon(data.train))
        )


class TestWordsAfterTagsAndWords(ModelSuite):
    @pytest.fixture
    def build(self):
        def build(data):
            tags = lexicon(data.train)
            features = tuple(
                SoftFeature(distance, symbols)
                for distance in (1, 2)
                for symbols in (tags.classes, entry_words(tags))
            )
            counts = count_features(
                data.train, features, labels=label_training_text(data.train, tags)
            )
            chain = smooth(counts, closed_form(counts, "kneser_ney"))
            return SoftNGram("soft", tags.vocabulary, tags, features, chain)

        return build


@pytest.mark.parametrize("sparse", [0, 4, 100])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_equals_the_sum_over_all_classes(toy, order, sparse, monkeypatch):
    monkeypatch.setattr(soft, "SPARSE", sparse)  # no history, some or all are worked out whole
    monkeypatch.setattr(soft, "rows_in_budget", lambda *_: 5)  # cuts through a word's readings
    tags = lexicon(toy.train)
    model = soft_class_model(toy.train, tags, order=order, smoothing="witten_bell")
    names = [tags.names[c] for c in toy.train.factors["tag"].values.tolist()]
    tagged = [line.split() for line in " ".join(names).split("</s>")[:-1]]
    slow = SlowNGram(tagged, order, "witten_bell", len(tags.names))
    weights = classes_by_word(tags, tags.weights)
    emitted = emissions(sentences_of(toy.train), weights)
    assert len(weights["light"]) == len(weights["leaves"]) == 2

    words = ["<s>", "light", "light", "leaves", "boards", "the", "leaves", "</s>"]
    expected = [
        averaged(
            words[max(0, i - order + 1) : i],
            weights,
            lambda classes, w=words[i]: sum(
                slow.prob(classes, c) * p for c, p in emitted[w].items()
            ),
        )
        for i in range(1, len(words))
    ]
    assert list(map(math.exp, model.score_words([words])[0])) == pytest.approx(expected, rel=1e-5)


def test_with_one_class_a_word_it_is_the_class_ngram(toy):
    partition = lexicon(toy.train).commonest()
    model = soft_class_model(toy.train, membership_of(Clustering(partition)))
    expected = class_model(toy.train, partition).log_probs(toy.test)
    torch.testing.assert_close(model.log_probs(toy.test), expected)


def test_a_text_without_tags_is_labelled_by_viterbi(toy):
    tags, truth = lexicon(toy.train), toy.train.factors["tag"].values
    assert torch.equal(tags.classes[label_training_text(toy.train, tags)], truth.long())
    bare = Corpus(tags.vocabulary, toy.train.tokens, toy.train.document_offsets)
    errors = (tags.classes[label_training_text(bare, tags)] != truth).sum()
    commonest_errors = (tags.classes[tags.offsets[bare.tokens]] != truth).sum()
    assert errors < commonest_errors / 4
