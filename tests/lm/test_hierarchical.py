import math
from dataclasses import replace
from functools import partial

import pytest
import torch
from hypothesis import assume, given, strategies as st

from clustlm.clustering.lbg.trees import lbg, pos_trees
from clustlm.core.classes import Clustering, Partition, Tree
from clustlm.core.corpus import Corpus
from clustlm.data import named
from clustlm.data.dataset import read_dataset
from clustlm.data.tags import lexicon
from clustlm.lm.chains.smoothing import Discounts
from clustlm.lm.fitting import discounts as tuning
from clustlm.lm.model import perplexity_of
from clustlm.lm.models import hierarchical
from clustlm.lm.models.hierarchical import hierarchical_model, tree_levels
from clustlm.lm.models.ngram import word_model
from tests.oracles.hierarchical import SlowBackoff, SlowHierarchy
from tests.support.model_suite import ModelSuite
from tests.support.texts import corpus_of, tiny_texts


def by_remainder(vocabulary, *sizes):
    ids = torch.arange(len(vocabulary), device=vocabulary.device)
    levels = [Partition.from_labels(vocabulary, ids % size) for size in sizes]
    return Clustering(levels[-1], Tree.from_levels(levels))


def soft_trees(data):
    return pos_trees(data.train, lexicon(data.train), membership="soft", levels=1)


MODELS = {
    "backoff": lambda d: (by_remainder(d.train.vocabulary, 2, 6), {}),
    "interpolated": lambda d: (by_remainder(d.train.vocabulary, 2, 6), {"form": "interpolated"}),
    "true": lambda d: (by_remainder(d.train.vocabulary, 2, 6), {"form": "true_backoff"}),
    "soft": lambda d: (soft_trees(d), {}),
    "soft interpolated": lambda d: (soft_trees(d), {"form": "interpolated", "order": 2}),
}


class TestModels(ModelSuite):
    @pytest.fixture(params=MODELS)
    def build(self, request):
        def build(data):
            clustering, options = MODELS[request.param](data)
            return hierarchical_model(data.train, data.dev, clustering, **options)

        return build


@given(train=tiny_texts(), test=tiny_texts("abcdefgz", 1, 3), order=st.integers(1, 4))
def test_equals_the_slow_recursion(train, test, order, monkeypatch):
    corpus = corpus_of(train)
    discounts = [Discounts((0.9 - i / 20, 1.2, 1.9), i / 3, 0.1) for i in range(3 * order - 2)]
    monkeypatch.setattr(tuning, "tune", lambda *_: discounts)
    clustering = by_remainder(corpus.vocabulary, 2, 4)
    levels = [clustering.tree.level(1), clustering.partition]
    if not 1 < levels[0].num_classes < levels[1].num_classes:
        return

    def lineage(word):
        return (0, 0, word) if word == "<s>" else (*(level[word] for level in levels), word)

    slow = SlowHierarchy(train, order, lineage, len(corpus.vocabulary), discounts)
    model = hierarchical_model(corpus, corpus, clustering, order=order)
    found = model.log_probs(Corpus.from_sentences(test, corpus.vocabulary)).exp()
    assert found.tolist() == pytest.approx([p for s in test for p in slow.probs(s)], rel=1e-5)


@given(
    tiny_texts(min_sentences=6), tiny_texts("abcdefgz", 1, 3), st.integers(1, 3), st.integers(1, 2)
)
def test_true_backoff_equals_the_slow_recursion(monkeypatch, train, test, of_classes, of_words):
    corpus, discounts = corpus_of(train), [Discounts((0.9 - i / 20, 1.2, 1.9)) for i in range(5)]
    monkeypatch.setattr(hierarchical, "closed_form", lambda *_, **__: discounts)
    clustering = by_remainder(corpus.vocabulary, 3)
    assume(clustering.partition.num_classes > 1)

    def lineage(word):
        return (0 if word == "<s>" else clustering.partition[word], word)

    words, least = corpus.vocabulary.words, lambda length: of_classes if length % 2 else of_words
    slow = SlowBackoff(train, 3, lineage, words, discounts, least)
    keys = {"form": "true_backoff", "min_count": of_classes, "min_word_count": of_words}
    model = hierarchical_model(corpus, corpus, clustering, **keys)
    found = [math.exp(score) for line in model.score_words(test) for score in line]
    assert found == pytest.approx([p for s in test for p in slow.probs(s)], rel=1e-4)


@pytest.mark.parametrize(("sizes", "levels"), [((1, 1), 5), ((2, 6), 0)])
def test_with_no_classes_and_no_tuning_it_is_the_word_model(toy, sizes, levels):
    clustering = by_remainder(toy.train.vocabulary, *sizes)
    model = hierarchical_model(toy.train, toy.dev, clustering, levels=levels, tune=False)
    assert torch.equal(model.log_probs(toy.test), word_model(toy.train).log_probs(toy.test))


def test_a_deep_tree_is_thinned_to_a_geometric_series(toy):
    tree = by_remainder(toy.train.vocabulary, 2, 4, 8, 16, 32, 64).tree
    sizes = {most: [level.num_classes for level in tree_levels(tree, most)] for most in (1, 3, 9)}
    assert sizes == {1: [64], 3: [4, 16, 64], 9: [2, 4, 8, 16, 32, 64]}


def test_the_soft_model_is_the_weighted_mean_over_a_words_paths(toy):
    model = hierarchical_model(toy.train, toy.dev, soft_trees(toy), order=2)
    corpus = Corpus.from_sentences(["the leaves the"], toy.train.vocabulary)
    first = int(model.membership.offsets[corpus.tokens[1]])
    both = torch.tensor([first, first + 1])
    nodes = model.chain.locate([feature.symbols[both] for feature in model.features], 2)
    each = model.chain.probs(nodes, corpus.tokens[2].long().repeat(2))
    assert each.max() > 5 * each.min()  # "the" follows the verb, and never the noun
    expected = float(each @ model.membership.weights[both])
    assert float(model.log_probs(corpus)[2].exp()) == pytest.approx(expected)


def test_interpolation_mixes_the_levels_of_the_furthest_word(toy):
    clustering = by_remainder(toy.train.vocabulary, 2, 6)
    build = partial(
        hierarchical_model, toy.train, toy.dev, clustering, smoothing="absolute", tune=False
    )
    mixed = build(form="interpolated")
    assert [len(part.features) for part in mixed.components] == [3, 4, 5, 6]
    for part, order in ((mixed.components[0], 2), (mixed.components[-1], 3)):
        assert torch.equal(part.log_probs(toy.test), build(order=order).log_probs(toy.test))
    rows = {name: perplexity_of(row, toy.dev) for name, row in mixed.breakdown(toy.dev).items()}
    assert rows["interpolated"] < min(rows["root"], rows["words"])


def test_flat_classes_are_a_tree_of_one_level(toy):
    clustering = by_remainder(toy.train.vocabulary, 5)
    with_tree, without = (
        hierarchical_model(toy.train, toy.dev, given).log_probs(toy.test)
        for given in (clustering, replace(clustering, tree=None))
    )
    assert torch.equal(with_tree, without)


@pytest.mark.slow
def test_the_papers_gains_are_reached_on_brown(data_dir):
    data = read_dataset(named.brown())

    def perplexity(model):
        return perplexity_of(model.log_probs(data.test), data.test)

    word = perplexity(word_model(data.train))
    z, second = (
        perplexity(hierarchical_model(data.train, data.dev, clustering))
        for clustering in (lbg(data.train), pos_trees(data.train, lexicon(data.train)))
    )
    assert z < 0.95 * word and second < 0.92 * word and second < z
