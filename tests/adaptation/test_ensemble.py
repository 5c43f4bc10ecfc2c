"""The ensemble, its gate and its class caches."""

import math
from dataclasses import replace
from unittest import mock

import pytest
import torch

import clustlm
from clustlm.clustering.exchange.words import exchange
from clustlm.core.errors import ClustlmError
from clustlm.counts.bigrams import count_bigrams
from clustlm.data.dataset import read_dataset
from clustlm.data.named import ptb
from clustlm.evaluation.perplexity import perplexities
from clustlm.lm.caches.cache import make_cache
from clustlm.lm.caches.cached_classes import CachedClasses
from clustlm.lm.fitting.em import em_weights
from clustlm.lm.models.ensemble import ensemble_model
from clustlm.lm.models.gated import fit_gate
from clustlm.lm.models.ngram import class_model
from tests.oracles.emission import emission_by_id
from tests.support.model_suite import ModelSuite, check_on_real_text
from tests.support.reading import sentences_of


def ensemble(data, **keys):
    return ensemble_model(data.train, data.dev, count_bigrams(data.train), **keys)


def on_the_torch_engine(data):
    """With the engine that CUDA gets, and few classes."""

    def quickly(bigrams, num_classes, **_):
        return exchange(bigrams, num_classes=num_classes // 8, anneal_sweeps=0, engine="torch")

    with mock.patch("clustlm.lm.chains.contexts.exchange", quickly):
        return ensemble(data, order=3)


@pytest.fixture(scope="module")
def built(toy):
    return on_the_torch_engine(toy)


class TestEnsemble(ModelSuite):
    @pytest.fixture
    def build(self):
        return on_the_torch_engine

    @pytest.fixture
    def model(self, built):
        return built


def test_without_caches_it_is_static_and_knows_no_document(toy):
    model = ensemble(toy, parts=["skips"], order=3)
    joined = replace(toy.test, document_offsets=torch.tensor([0, len(toy.test)]))
    assert list(model.breakdown(toy.test)) == ["word", "static"]
    assert torch.equal(model.log_probs(joined), model.log_probs(toy.test))
    with pytest.raises(ClustlmError, match="parts=skip: unknown value"):
        ensemble(toy, parts=["skip"])


def test_a_class_cache_equals_its_formula(toy):
    partition = exchange(count_bigrams(toy.train), num_classes=5, anneal_sweeps=0).partition
    classes, vocabulary = class_model(toy.train, partition), toy.train.vocabulary
    model = CachedClasses("", vocabulary, classes, make_cache("", vocabulary, decay=0.9), 2.0)
    tokens, class_of = toy.test.tokens.tolist(), partition.class_of.tolist()
    static, actual = classes.log_probs(toy.test).tolist(), model.log_probs(toy.test).tolist()
    offsets = toy.test.document_offsets.tolist()
    emission = emission_by_id(sentences_of(toy.train), partition)
    for i, word in enumerate(tokens):
        start = max(offset for offset in offsets if offset <= i)
        past = [(tokens[j], 0.9 ** (i - 1 - j)) for j in range(start, i)]
        past = [(other, weight) for other, weight in past if other != vocabulary.unknown]
        same_word = sum(weight for other, weight in past if other == word)
        same_class = sum(weight for other, weight in past if class_of[other] == class_of[word])
        emitted = emission[word]
        within = (same_word + 2 * emitted) / (same_class + 2)
        assert actual[i] == pytest.approx(static[i] + math.log(within / emitted))


def test_a_gate_with_no_signals_finds_the_weights_of_em():
    probs = torch.rand(4000, 3, generator=torch.Generator().manual_seed(0)).double() ** 4
    probs[:, 0] *= 1.5
    _, offsets = fit_gate(torch.zeros(4000, 0), probs)
    assert offsets.softmax(0).tolist() == pytest.approx(em_weights(probs.T).tolist(), abs=0.005)


def test_a_gate_follows_the_signal_that_tells_which_part_is_right():
    first = torch.arange(4000) % 3 == 0
    noise = torch.randn(4000, generator=torch.Generator().manual_seed(0))
    signals = torch.stack([noise, first * 7.0], dim=1)
    slopes, offsets = fit_gate(signals, torch.stack([first, ~first], dim=1) * 0.1 + 0.001)
    weights = (signals @ slopes + offsets).softmax(1)[:, 0]
    assert weights[first].min() > 0.9 and weights[~first].max() < 0.1


@pytest.mark.slow
def test_on_ptb_it_is_normalised_and_blind_to_the_future(data_dir):
    """A figure this good is more often a leak than a discovery."""
    data = read_dataset(ptb())
    model, test = ensemble(data), data.test
    rows = perplexities(model, test)
    assert rows["word"] == pytest.approx(141.2, abs=0.3)
    assert rows["static"] < 120 and rows["adaptive"] < 97.5

    check_on_real_text(model, test)


def test_an_adapted_ensemble_with_caches_is_not_called_static(toy):
    inner = ensemble(toy, order=2)
    rows = clustlm.adapt(inner, toy.train, dev=toy.dev, method="cache").breakdown(toy.test)
    assert torch.equal(rows["static"], inner.stages[1].log_probs(toy.test))
    assert torch.equal(rows["adaptive"], inner.log_probs(toy.test))
