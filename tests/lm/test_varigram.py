import math
from collections import Counter

import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm.clustering.merging.similarity import similarity_classes
from clustlm.core import memory
from clustlm.core.classes import Partition
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.counts.bigrams import count_bigrams
from clustlm.counts.history_tree import DISCOUNT, HistoryTree
from clustlm.lm.chains.smoothing import METHODS
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.ngram import class_model
from clustlm.lm.models.varigram import TOLERANCE, varigram_model
from tests.oracles import varigram as slow
from tests.oracles.emission import emission_by_id
from tests.support import cli
from tests.support.model_suite import ModelSuite
from tests.support.texts import corpus_of, tiny_texts

thresholds = st.sampled_from([0, 0.03, 0.2, 0.9, 2.5, 1000])


def classes_for(data):
    return similarity_classes(count_bigrams(data.train), num_classes=8, min_pair_count=1).partition


@pytest.fixture(scope="module")
def partition(toy):
    return classes_for(toy)


class TestVariGram(ModelSuite):
    @pytest.fixture(params=[None, 1e9], ids=["tuned", "only the root"])
    def build(self, request):
        return lambda d: varigram_model(d.train, d.dev, classes_for(d), threshold=request.param)


def in_three_classes(text):
    corpus = corpus_of(text)
    partition = Partition.from_labels(corpus.vocabulary, torch.arange(len(corpus.vocabulary)) % 3)
    return corpus, partition, slow.followers([[partition[word] for word in s] for s in text])


def spelled_out(levels, size):
    """Each history of the levels, in order, with its counts."""
    found, histories = {}, [()]
    for depth, level in enumerate(levels):
        if depth:
            histories = [(key % size, *histories[key // size]) for key in level.contexts.tolist()]
        found |= {history: Counter() for history in histories}
        for key, count in zip(level.entries.tolist(), level.counts.tolist(), strict=True):
            found[histories[key // size]][key % size] = count
    return found


@given(tiny_texts(), thresholds)
def test_tree_follows_equation_7(text, threshold):
    corpus, partition, after = in_three_classes(text)
    tree = HistoryTree.grow(corpus, partition, threshold)
    found = spelled_out([level.counts for level in tree.levels], tree.num_classes)
    assert found == {history: after[history] for history in slow.grow(after, threshold, DISCOUNT)}
    least = [
        min((slow.difference(after, h[i:], DISCOUNT) for i in range(len(h))), default=math.inf)
        for h in found
    ]
    assert torch.cat([level.merits for level in tree.levels]).tolist() == pytest.approx(least)


@given(tiny_texts(), thresholds)
def test_pruned_counts_return_to_their_parent(text, threshold):
    corpus, partition, after = in_three_classes(text)
    counts = HistoryTree.grow(corpus, partition, 0).prune(threshold)
    expected = slow.kneser_ney_counts(after, slow.grow(after, threshold, DISCOUNT))
    assert spelled_out(counts.levels, counts.num_targets) == expected


@given(tiny_texts(), tiny_texts(max_sentences=3), thresholds)
def test_the_longest_path_predicts(text, test_text, threshold):
    corpus, partition, after = in_three_classes(text)
    settings = {"threshold": threshold, "smoothing": "witten_bell", "tune": False}
    model = varigram_model(corpus, corpus, partition, **settings)
    tree, size = slow.grow(after, threshold, DISCOUNT), partition.num_classes + 1
    expected = [
        slow.witten_bell(after, tree, classes[:i], classes[i], size)
        for classes in ((0, *(partition[word] for word in s), 0) for s in test_text)
        for i in range(1, len(classes))
    ]
    test = Corpus.from_sentences(test_text, corpus.vocabulary)
    found = model.log_probs(test).exp() / torch.tensor(emission_by_id(text, partition))[test.tokens]
    assert found.tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("smoothing", METHODS)
@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_threshold_0_gives_the_class_ngram(toy, partition, order, smoothing):
    settings = {"order": order, "smoothing": smoothing}
    model = varigram_model(toy.train, toy.dev, partition, threshold=0, tune=False, **settings)
    expected = class_model(toy.train, partition, **settings)
    assert torch.equal(model.log_probs(toy.test), expected.log_probs(toy.test))


def test_takes_the_smallest_model_that_is_about_as_good_as_the_best(toy, partition):
    model = varigram_model(toy.train, toy.dev, partition)
    best = min(perplexity for _, _, perplexity in model.sweep)
    good = [row for row in model.sweep if row[2] <= best * (1 + TOLERANCE)]
    own = (model.threshold, model.parameters, perplexity_of(model.log_probs(toy.dev), toy.dev))
    assert own == min(reversed(good), key=lambda row: row[1])
    again = varigram_model(toy.train, toy.dev, partition, threshold=model.threshold)
    assert torch.equal(again.log_probs(toy.test), model.log_probs(toy.test))


@pytest.mark.parametrize("most", [10, 200, 500])
def test_max_parameters_keeps_as_much_as_fits(toy, partition, most):
    def build(**settings):
        return varigram_model(toy.train, toy.dev, partition, tune=False, **settings)

    model = build(threshold=0, max_parameters=most)
    next_larger = build(threshold=math.nextafter(model.threshold, 0))
    assert model.parameters <= most < next_larger.parameters
    assert build(max_parameters=most).parameters <= most


def test_an_unpruned_tree_is_as_deep_as_the_longest_sentence():
    corpus, partition, _ = in_three_classes([list("abcab" * 20), list("cab")])
    model = varigram_model(corpus, corpus, partition, threshold=0)
    assert len(model.features) == 101
    sums = model.distributions(corpus, torch.arange(len(corpus))).sum(1)
    assert sums.tolist() == pytest.approx([1] * len(corpus), abs=1e-5)


def test_refuses(monkeypatch, toy, partition):
    def refused(remedy, **settings):
        with pytest.raises(ClustlmError, match=remedy):
            varigram_model(toy.train, toy.dev, partition, **settings)

    refused("lm.threshold=nan: out of range", threshold=math.nan)
    refused("lm.order=0: out of range", order=0)
    refused("Set lm.max_parameters to 10 or more", max_parameters=9)
    monkeypatch.setattr(memory, "capacity", lambda _: 100 * len(toy.train))
    refused("Raise lm.threshold, lower lm.order", threshold=0)
    assert len(varigram_model(toy.train, toy.dev, partition, threshold=0, order=3).features) == 2


def test_table_2_reports_the_tree_and_exports_it(tmp_path, toy_file):
    data = ("data=text", f"data.train={toy_file}", "clusterer.num_classes=7", "export=arpa")
    metrics = cli.run(tmp_path, "+experiment=yuan_varigram", *data)
    model = clustlm.load(tmp_path)
    assert metrics["varigram"]["nodes"] == [len(level.contexts) for level in model.chain.levels]
    assert len(model.features) > 2
    assert metrics["test_perplexity"] < metrics["compare"]["class_trigram"]["test_perplexity"]
    assert "Vari-gram thresholds" in (tmp_path / "report.md").read_text()

    keys = ("lm=file", f"lm.path={tmp_path / 'lm.arpa'}", f"lm.classes={tmp_path / 'lm.classes'}")
    again = cli.run(tmp_path / "again", *data[:2], "clusterer=none", *keys)
    assert again["test_perplexity"] == pytest.approx(metrics["test_perplexity"], rel=1e-4)
