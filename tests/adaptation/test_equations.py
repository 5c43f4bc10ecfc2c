"""Eq. 1, 4 and 5 against a walk through each document."""

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.adaptation import interpolation, mde
from clustlm.adaptation.interpolation import AdaptiveMixture, Reestimation, interpolate
from clustlm.adaptation.mde import MinimumDiscriminant
from clustlm.adaptation.tuning import best_decay, best_exponent, sample
from clustlm.core.classes import Partition
from clustlm.core.corpus import Corpus
from clustlm.lm.caches import cache
from clustlm.lm.caches.cache import make_cache
from clustlm.lm.chains.features import last_words
from clustlm.lm.models.ngram import class_model, word_model
from tests.oracles import adaptation as slow
from tests.oracles.emission import emission_by_id
from tests.support.reading import sentences_of
from tests.support.texts import corpus_of, tiny_texts

TRAIN = corpus_of(["a b a c", "a b d", "b a a <unk>", "c e a b", "d d c"])
VOCABULARY, SIZE = TRAIN.vocabulary, len(TRAIN.vocabulary)
CLASSES = Partition.from_labels(VOCABULARY, torch.arange(SIZE) % 2)
UNIGRAM, TRIGRAM = word_model(TRAIN, order=1), word_model(TRAIN)
DOMAIN = word_model(Corpus.from_sentences(["d e e c", "e d"], VOCABULARY), order=1)
WORDS, PAIRS = (make_cache("cache", VOCABULARY, last_words(order)) for order in (1, 2))
SEMANTIC = make_cache("semantic", VOCABULARY, (), CLASSES)

texts = st.lists(tiny_texts("abcdex", 0, 6), min_size=1, max_size=3)
rules = st.sampled_from([(1, None, 5, 5.0), (3, 7, 2, 0.5), (4, 2, 1, 1.0), (2, None, 0, 1.0)])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(cache, "STRIDE", 4)
    monkeypatch.setattr(mde, "MOST_COLUMNS", 5)
    monkeypatch.setattr(interpolation, "rows_in_budget", lambda *_: 81)


def mixture(components, prior, rule):
    prior = torch.tensor(prior, dtype=torch.float64)
    return AdaptiveMixture("mixture", VOCABULARY, components, prior, Reestimation(*rule))


def rows_of(static, document):
    return static.distributions(document, torch.arange(len(document))).tolist()


def assert_agrees(model, documents, walk):
    corpus = Corpus.from_documents(documents, VOCABULARY)
    alone = (Corpus.from_sentences(document, VOCABULARY) for document in documents if document)
    rows = [row for document in alone for row in walk(document, document.tokens.tolist())]
    expected = torch.tensor(rows, dtype=torch.float64).view(-1, SIZE)
    positions, close = torch.arange(len(corpus)), {"rtol": 1e-5, "atol": 1e-9}
    torch.testing.assert_close(model.distributions(corpus, positions), expected, **close)
    own = expected[positions, corpus.tokens]
    torch.testing.assert_close(model.log_probs(corpus).exp(), own, **close)


@given(texts, rules)
def test_adaptive_interpolation(documents, rule):
    prior = [0.6, 0.2, 0.15, 0.05]

    def walk(document, tokens):
        caches = [slow.cache_rows(tokens, distances, SIZE) for distances in ((), (1,))]
        parts = [rows_of(TRIGRAM, document), *caches, rows_of(DOMAIN, document)]
        return slow.interpolated_rows(tokens, parts, prior, *rule)

    assert_agrees(mixture((TRIGRAM, WORDS, PAIRS, DOMAIN), prior, rule), documents, walk)


@pytest.mark.parametrize("static", [TRIGRAM, class_model(TRAIN, CLASSES)], ids=["word", "class"])
@given(documents=texts, rule=rules, exponent=st.sampled_from([1.0, 0.6]))
def test_mde_divides_by_the_explicit_sum(static, documents, rule, exponent):
    inner, outer = [0.4, 0.3, 0.2, 0.1], [0.8, 0.2]

    def walk(document, tokens):
        unigram, words = rows_of(UNIGRAM, document), slow.cache_rows(tokens, (), SIZE)
        emission = emission_by_id(sentences_of(TRAIN), CLASSES)
        semantic = slow.semantic_rows(words, CLASSES.class_of.tolist(), emission)
        parts = [unigram, words, semantic, rows_of(DOMAIN, document)]
        marginal = slow.interpolated_rows(tokens, parts, inner, *rule)
        scaled = slow.mde_rows(rows_of(static, document), marginal, unigram[0], exponent, rule[0])
        parts = [scaled, slow.cache_rows(tokens, (1,), SIZE)]
        return slow.interpolated_rows(tokens, parts, outer, *rule)

    marginal = mixture((UNIGRAM, WORDS, SEMANTIC, DOMAIN), inner, rule)
    scaled = MinimumDiscriminant("mde", VOCABULARY, static, marginal, exponent)
    assert_agrees(mixture((scaled, PAIRS), outer, rule), documents, walk)


def test_held_out_weights_are_the_likeliest():
    dev = Corpus.from_documents(
        [["a b a c", "d e d e", "d e"], ["c c c", "a b d"]] * 50, VOCABULARY
    )
    prior = interpolate("", [TRIGRAM, WORDS, PAIRS], dev, Reestimation()).prior

    def likelihood(weights):
        fixed = mixture((TRIGRAM, WORDS, PAIRS), weights.tolist(), (8, 1, 0, 1.0))
        return fixed.log_probs(dev).mean()

    nearby = prior * torch.cat([1 + 0.5 * torch.eye(3), 1 - 0.5 * torch.eye(3)])
    assert likelihood(prior) > max(map(likelihood, nearby))


class WithPerplexity:
    def __init__(self, perplexity):
        self.log_probs = lambda corpus: -torch.full((len(corpus),), perplexity).log()


@pytest.mark.parametrize(("lowest", "found"), [(0.75, 0.75), (1.4, 1.0), (-0.2, 0.0)])
def test_the_exponent_is_the_best_from_0_to_1(lowest, found):
    assert best_exponent(lambda x: WithPerplexity(50 + 9 * (x - lowest) ** 2), TRAIN) == found


def test_the_decay_is_the_best_on_offer():
    assert best_decay(lambda x: WithPerplexity(50 + 1000 * abs(x - 0.9955)), TRAIN) == 0.995


@pytest.mark.parametrize("documents", [1, 3, 400])
def test_the_tuning_sample_holds_beginnings_of_documents(monkeypatch, documents):
    monkeypatch.setattr("clustlm.adaptation.tuning.SAMPLE_TOKENS", 100)
    dev = Corpus.from_documents([["a", *["b c"] * (800 // documents)]] * documents, VOCABULARY)
    some = sample(dev)
    assert 100 <= len(some) <= 203
    assert (some.tokens[some.document_offsets[:-1]] == VOCABULARY.index["a"]).all()
