from dataclasses import replace
from functools import cache, partial
from unittest import mock

import pytest
import torch

import clustlm
from clustlm.adaptation.methods import METHODS, adapt
from clustlm.clustering.exchange import search
from clustlm.clustering.exchange.torch_engine import TorchEngine
from clustlm.core.classes import Clustering, Partition
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.evaluation.perplexity import perplexities
from clustlm.lm.caches.past import given_earlier, given_text
from clustlm.lm.models.class_word import class_word_model
from clustlm.lm.models.hierarchical import hierarchical_model
from clustlm.lm.models.ngram import word_model
from tests.support.model_suite import ModelSuite
from tests.support.texts import toy_documents

QUICK = {"num_classes": 5, "num_domains": 3, "decay": 0.99, "exponent": 0.8}
SEA, FARM = ["the ship sails the harbour"] * 9, ["the cow feeds the farmer"] * 9


def static_model(kind, data):
    vocabulary = data.train.vocabulary
    classes = Partition.from_labels(vocabulary, vocabulary.counts % 4)
    if kind == "class":
        return class_word_model(data.train, data.dev, classes)
    if kind == "hierarchical":
        return hierarchical_model(data.train, data.dev, Clustering(classes), tune=False)
    return word_model(data.train)


def built(choice, data):
    """With the engine that CUDA has, so that both devices find the same classes."""
    method, kind = choice.split()
    with mock.patch.object(search, "choose_engine", return_value=TorchEngine):
        return adapt(static_model(kind, data), data.train, data.dev, method=method, **QUICK)


built_once = cache(built)


class TestEveryMethod(ModelSuite):
    @pytest.fixture(params=["cache word", "ali class", "mde hierarchical", "combined class"])
    def build(self, request):
        return partial(built, request.param)

    @pytest.fixture
    def model(self, build, toy):
        return built_once(*build.args, toy)

    def test_sums_to_1_deep_in_a_document(self, model, toy):
        tokens = toy.train.tokens
        corpus = replace(toy.test, tokens=tokens, document_offsets=torch.tensor([0, len(tokens)]))
        positions = torch.tensor([0, 1, 600, 2001, len(corpus) - 1])
        distributions = model.distributions(corpus, positions)
        assert distributions.sum(1).tolist() == pytest.approx([1] * 5)
        own = distributions[torch.arange(5), tokens[positions]]
        assert model.log_probs(corpus)[positions].exp().tolist() == pytest.approx(own, rel=1e-5)

    def test_takes_empty_documents_and_unknown_words(self, model, toy):
        vocabulary = model.vocabulary
        corpus = Corpus.from_documents([[], ["zz yy zz"] * 5, [], SEA, []], vocabulary)
        log_probs, alone = model.log_probs(corpus), Corpus.from_sentences(SEA, vocabulary)
        assert log_probs.isfinite().all()
        torch.testing.assert_close(log_probs[20:], model.log_probs(alone), rtol=1e-5, atol=1e-6)
        assert model.score([]) == []


@pytest.mark.parametrize("method", METHODS)
def test_adaptation_helps_on_text_with_topics(adapted, toy, method):
    rows = perplexities(adapted(method), toy.test)
    assert list(rows.values())[-1] < (1 if method == "cache" else 0.97) * rows["static"]


def test_a_window_forgets(adapted):
    model = adapted("mde", window=10, em_window=8, interval=2)
    ends = [model.score([*start, *SEA, "the cow"])[-1] for start in (SEA, FARM)]
    assert ends[0] == pytest.approx(ends[1])
    model = adapted("mde")
    assert model.score([*SEA, *SEA, "the cow"])[-1] < model.score([*FARM, *SEA, "the cow"])[-1]


@pytest.mark.parametrize("method", METHODS)
def test_a_given_text_replaces_the_document(adapted, method):
    model = adapted(method)
    at_sea, on_land = (model.given(text).score([SEA[0], FARM[0], SEA[0]]) for text in (SEA, FARM))
    assert at_sea[0] > on_land[0] and at_sea[1] < on_land[1]
    assert at_sea[0] == pytest.approx(at_sea[2])
    assert model.given(SEA).given(None).score(FARM) == model.score(FARM)
    assert model.given([]).score(SEA)[-1] == pytest.approx(model.given([]).score(SEA)[0])

    corpus = Corpus.from_documents([SEA[:1], SEA[:1]], model.vocabulary)
    first_pass = Corpus.from_documents([SEA, FARM], model.vocabulary)
    matched = model.given(first_pass).log_probs(corpus).view(2, -1).sum(1)
    assert matched.tolist() == pytest.approx([at_sea[0], on_land[0]], rel=1e-5)
    sums = model.distributions(given_text(corpus, first_pass), torch.arange(len(corpus))).sum(1)
    assert sums.tolist() == pytest.approx([1] * len(corpus))


def test_all_of_a_given_text_counts_alike(adapted):
    model = adapted("cache", decay=0.9, window=5, em_steps=0)
    assert model.given(SEA + FARM).score(SEA) == pytest.approx(model.given(FARM + SEA).score(SEA))


def test_a_first_pass_gives_each_sentence_its_own_first_word(adapted, toy):
    model, corpus = adapted("combined", interval=1), toy.test
    primed = given_earlier(corpus, corpus, torch.arange(corpus.num_sentences))
    firsts = corpus.sentence_offsets[:-1]
    expected = model.log_probs(corpus)[firsts]
    torch.testing.assert_close(model.log_probs(primed)[firsts], expected, rtol=1e-5, atol=1e-6)


def test_from_plain_python():
    texts = ["\n".join(" ".join(w for w, _ in s) for s in d) for d in toy_documents()]
    train, dev, test = ["", *texts[:50], "zz yy"], texts[50:58], texts[59]
    static = clustlm.train("\n".join(texts[:50]))
    model = clustlm.adapt(static, train, dev=["", "zz", *dev], **QUICK)
    assert model.perplexity(test) < static.perplexity(test)
    with pytest.raises(ClustlmError, match="held-out documents"):
        clustlm.adapt(static, train, dev=[], **QUICK)
    with pytest.raises(ClustlmError, match="Unknown option adaptation=lstm"):
        clustlm.adapt(static, train, dev=dev, method="lstm")
    with pytest.raises(ClustlmError, match="piece_length"):
        clustlm.adapt(static, "\n".join(texts), dev=dev, **QUICK)
