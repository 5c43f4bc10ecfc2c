import math

import pytest
import torch

from clustlm import Live
from clustlm.adaptation import columns
from clustlm.adaptation.methods import METHODS
from clustlm.core.corpus import Corpus
from clustlm.core.values import to_device

DOCUMENT = ["the ship sails", "a zz steers the ship", "", "the old ship sails near the harbour"] * 2
WORDS = [word for sentence in DOCUMENT for word in [*sentence.split(), "</s>"]]


def batched(model):
    corpus = Corpus.from_sentences(DOCUMENT, model.vocabulary)
    return model.distributions(corpus, torch.arange(len(corpus)))


@pytest.mark.parametrize("method", [*METHODS, "static", "given"])
def test_agrees_with_the_batched_form(adapted, method):
    model = adapted(method if method in METHODS else "combined")
    model = {"static": model.static, "given": model.given(["the cow feeds"])}.get(method, model)
    live, scores = Live(model), [p for row in model.score_words(DOCUMENT) for p in row]
    for word, expected, score in zip(WORDS, batched(model), scores, strict=True):
        torch.testing.assert_close(live.probabilities(), expected, rtol=1e-5, atol=1e-9)
        assert live.probability(word) == pytest.approx(math.exp(score), rel=1e-5)
        live.feed(word)


def test_words_may_come_in_any_portions_and_reset_forgets(monkeypatch, adapted):
    model = adapted("combined", window=10, em_window=8, interval=2)
    live, expected = Live(model), batched(model)
    monkeypatch.setattr(columns, "rows_in_budget", lambda *_: 6)
    live.feed("<s> the cow feeds the farmer")
    live.end_sentence()
    live.probabilities().zero_()
    assert live.probabilities().sum() == pytest.approx(1)
    live.reset()
    for start, end in ((0, 0), (0, 3), (3, 20), (20, 23), (23, 37)):
        live.feed(WORDS[start:end])
        torch.testing.assert_close(live.probabilities(), expected[end], rtol=1e-5, atol=1e-9)


def test_top_words(adapted):
    live = Live(adapted("combined"))
    live.feed("<s> the cow feeds the cow </s> the cow feeds a")
    top = live.top(3)
    assert top["cow"] == live.probability("cow")
    assert list(top.values()) == live.probabilities().sort(descending=True).values[:3].tolist()
    assert sum(live.top(10_000).values()) == pytest.approx(1)


def test_on_cuda(adapted, pretend_cuda):
    model = adapted("combined")
    with pretend_cuda:
        live = Live(to_device(model, torch.device("cuda", 0)))
        live.feed(WORDS[:20])
        found = live.probabilities().cpu()
    torch.testing.assert_close(found, batched(model)[20], rtol=1e-5, atol=1e-9)
