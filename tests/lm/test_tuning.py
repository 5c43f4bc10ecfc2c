from dataclasses import replace

import pytest
import torch

from clustlm.core import memory
from clustlm.core.classes import Partition
from clustlm.core.errors import ClustlmError
from clustlm.lm.chains.features import Feature, count_features, last_words
from clustlm.lm.chains.smoothing import METHODS, Discounts, closed_form, smooth
from clustlm.lm.fitting.discounts import HeldOut, continuation_flags, tune
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.ngram import estimate_ngram


@pytest.fixture
def setting(toy):
    features = last_words(4)
    symbols = [feature.read(toy.dev) for feature in features]
    return count_features(toy.train, features), symbols, toy.dev.tokens.long()


def likelihood(setting, discounts):
    counts, symbols, targets = setting
    chain = smooth(counts, discounts)
    return float(chain.probs(chain.locate(symbols, len(targets)), targets).log().sum())


def test_likelihood_is_the_chains_and_gradients_are_finite_differences(setting):
    values = torch.rand(4, 5, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    held_out, ones = HeldOut.look_up(*setting), torch.ones_like(values)
    log_probs, gradients = held_out.log_probs(values, ones)
    discounts = [Discounts(tuple(row[:3]), *row[3:]) for row in values.tolist()]
    assert float(log_probs.sum()) == pytest.approx(likelihood(setting, discounts), rel=1e-6)
    for gradient, step in zip(gradients, torch.eye(20).double().view(20, 4, 5), strict=True):
        moved = held_out.log_probs(values + 1e-7 * step, ones)[0]
        torch.testing.assert_close(gradient, (moved - log_probs) / 1e-7, rtol=1e-3, atol=1e-4)


def test_no_single_change_improves_much_on_the_tuned_discounts(setting):
    counts, symbols, targets = setting
    start = closed_form(counts, "modified_kneser_ney")
    tuned = tune(counts, start, symbols, targets)
    best = likelihood(setting, tuned)
    assert best > likelihood(setting, start) + 2
    for i, level in enumerate(tuned):
        for change in (
            {"by_count": tuple(0.8 * d for d in level.by_count)},
            {"strength": level.strength * 1.5},
            {"per_target": level.per_target * 1.5},
        ):
            other = [*tuned[:i], replace(level, **change), *tuned[i + 1 :]]
            assert likelihood(setting, other) < best + 0.5


@pytest.mark.parametrize("smoothing", METHODS)
@pytest.mark.parametrize("classes", [False, True])
def test_tuning_lowers_held_out_perplexity(toy, smoothing, classes):
    vocabulary = toy.train.vocabulary
    predicts = Partition.from_labels(vocabulary, torch.arange(len(vocabulary)) % 9)
    given = (last_words(3), predicts if classes else None)
    plain = estimate_ngram("m", toy.train, *given, smoothing=smoothing).log_probs(toy.dev)
    tuned = estimate_ngram("m", toy.train, *given, dev=toy.dev, smoothing=smoothing).log_probs(
        toy.dev
    )
    assert perplexity_of(tuned, toy.dev) < perplexity_of(plain, toy.dev)


def test_a_level_that_nothing_reaches_is_harmless(toy):
    model = estimate_ngram("m", toy.train, [Feature(1), Feature(40)], dev=toy.dev)
    assert model.log_probs(toy.test).isfinite().all()


def test_only_the_finest_symbol_of_a_word_is_counted_once():
    assert continuation_flags([1, 1, 2, 2], "kneser_ney") == [False, True, False, True]
    assert continuation_flags([1, 2, 1, 2], "kneser_ney") == [False, False, True, True]
    assert continuation_flags([1, 2], "absolute") == [False, False]
    assert continuation_flags([1, 1, 2, 2], "kneser_ney", tuned=False) == [True] * 4


def test_a_chain_too_long_for_memory_is_refused(toy, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda _: 30 * len(toy.train))
    estimate_ngram("m", toy.train, last_words(3))
    with pytest.raises(ClustlmError, match=r"Lower lm\.order"):
        estimate_ngram("m", toy.train, last_words(9))
