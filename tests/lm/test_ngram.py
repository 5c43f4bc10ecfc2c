import logging
from collections import Counter

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.core.classes import Partition
from clustlm.core.corpus import Corpus
from clustlm.counts.bigrams import count_bigrams
from clustlm.data import named
from clustlm.data.dataset import read_dataset
from clustlm.data.tags import lexicon
from clustlm.lm.chains.smoothing import METHODS
from clustlm.lm.fitting.em import em_weights
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.class_word import class_word_pos_model
from clustlm.lm.models.ngram import class_bigram, class_model, word_model
from tests.oracles.emission import emission_by_id
from tests.oracles.ngram import SlowNGram
from tests.support.model_suite import ModelSuite
from tests.support.texts import corpus_of, tiny_texts


def round_robin(vocabulary, size):
    ids = torch.arange(len(vocabulary), device=vocabulary.device)
    return Partition.from_labels(vocabulary, ids % size)


MODELS = {
    **{m: lambda d, m=m: word_model(d.train, smoothing=m) for m in METHODS},
    "unigram": lambda d: word_model(d.train, order=1),
    "12-gram": lambda d: word_model(d.train, order=12),
    "class": lambda d: class_model(d.train, round_robin(d.train.vocabulary, 7)),
    "one class": lambda d: class_model(d.train, round_robin(d.train.vocabulary, 1)),
    "mixture": lambda d: class_word_pos_model(
        d.train, d.dev, round_robin(d.train.vocabulary, 7), lexicon(d.train)
    ),
}


class TestModels(ModelSuite):
    @pytest.fixture(params=MODELS)
    def build(self, request):
        return MODELS[request.param]


@pytest.mark.parametrize("method", METHODS)
@given(
    train=tiny_texts(), test=tiny_texts("abcdefgz", 1, 3), order=st.sampled_from([1, 2, 3, 5, 25])
)
def test_word_model_equals_the_recursion(method, train, test, order):
    corpus = corpus_of(train)
    slow = SlowNGram(train, order, method, len(corpus.vocabulary))
    model = word_model(corpus, order=order, smoothing=method)
    probs = model.log_probs(Corpus.from_sentences(test + train[:1], corpus.vocabulary)).exp()
    assert probs.tolist() == pytest.approx(
        [p for s in test + train[:1] for p in slow.probs(s)], 1e-5
    )


@given(train=tiny_texts(), size=st.integers(1, 4))
def test_class_model_is_the_class_ngram_times_the_emission(train, size):
    corpus = corpus_of(train)
    partition = round_robin(corpus.vocabulary, size)
    classes = [[partition[word] for word in sentence] for sentence in train]
    slow = SlowNGram(classes, 3, "kneser_ney", partition.num_classes + 1)
    model = class_model(corpus, partition, smoothing="kneser_ney")
    transitions = (
        model.log_probs(corpus).exp()
        / torch.tensor(emission_by_id(train, partition))[corpus.tokens]
    )
    assert transitions.tolist() == pytest.approx([p for s in classes for p in slow.probs(s)], 1e-5)


def test_emission_is_close_to_relative_frequency(toy):
    partition = round_robin(toy.train.vocabulary, 3)
    emission = class_model(toy.train, partition).emission.probs
    words = Counter(toy.train.tokens.tolist())
    total = sum(n for word, n in words.items() if partition.class_of[word] == partition.class_of[1])
    assert emission[1].item() == pytest.approx(words[1] / total, 1e-3)


def test_class_bigram_from_counts_equals_that_from_tokens(toy):
    partition = round_robin(toy.train.vocabulary, 5)
    from_tokens = class_model(toy.train, partition, order=2, smoothing="absolute")
    from_counts = class_bigram(count_bigrams(toy.train), partition)
    torch.testing.assert_close(from_counts.log_probs(toy.test), from_tokens.log_probs(toy.test))


def test_repeated_text_falls_back_to_fixed_discounts_in_one_line(caplog):
    corpus = corpus_of(["a b c", "b c d"] * 5)
    with caplog.at_level(logging.INFO):
        model = word_model(corpus)
    assert len(caplog.messages) == 1 and "closed-form" in caplog.messages[0]
    assert model.log_probs(corpus).isfinite().all()


def test_em_finds_the_weights_of_disjoint_components():
    probs = torch.tensor([[0.5, 0.1, 0.2, 0.0], [0.0, 0.0, 0.0, 0.3]], dtype=torch.float64)
    assert em_weights(probs).tolist() == pytest.approx([3 / 4, 1 / 4])


@pytest.mark.parametrize(("order", "published"), [(3, 148.3), (5, 141.2)])
def test_modified_kneser_ney_gives_the_published_ptb_figures(order, published):
    data = read_dataset(named.ptb())
    model = word_model(data.train, order=order)
    assert perplexity_of(model.log_probs(data.test), data.test) == pytest.approx(published, abs=0.1)
