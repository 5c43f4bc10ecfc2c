from itertools import combinations

import pytest
import torch
from hypothesis import assume, given, strategies as st

from clustlm.clustering.exchange.words import exchange
from clustlm.clustering.judge import judge
from clustlm.clustering.merging import pair_gains
from clustlm.clustering.merging.brown import brown, brown_tree
from clustlm.core.classes import Partition
from clustlm.core.errors import ClustlmError
from clustlm.core.values import to_device
from clustlm.counts.bigrams import class_pair_counts, count_bigrams
from tests.oracles import merging as slow
from tests.support.texts import corpus_of, tiny_texts


@given(tiny_texts(), st.integers(1, 4))
def test_window_and_tree_make_the_best_merge_at_every_step(text, size):
    bigrams, pairs = count_bigrams(corpus_of(text)), slow.word_pairs(text)
    words = [word for word in bigrams.vocabulary.words if any(word in s for s in text)]
    assume(len(words) >= size)
    found = brown(bigrams, num_classes=size)
    classes = slow.classes_of(found.partition)
    assert classes in slow.window_outcomes(pairs, words, size)
    assert slow.is_greedy(classes, slow.nodes_of(found.tree), slow.information_after(pairs))


@given(tiny_texts())
def test_every_gain_stays_exact_through_merges_in_small_blocks(monkeypatch, text):
    monkeypatch.setattr(pair_gains, "rows_in_budget", lambda *_: 3)
    bigrams, pairs = count_bigrams(corpus_of(text)), slow.word_pairs(text)
    vocabulary = bigrams.vocabulary
    alone = Partition.from_labels(vocabulary, torch.arange(len(vocabulary)))
    table = pair_gains.PairGains(class_pair_counts(bigrams, alone))
    members = {i: frozenset([word]) for i, word in enumerate(vocabulary.words) if i}
    for i in members:
        table.open(i)
    while len(members) > 1:
        classes = frozenset(members.values())
        now = slow.information(pairs, classes)
        for i, j in combinations(members, 2):
            gain = slow.information(pairs, slow.merged(classes, members[i], members[j])) - now
            assert [table.gains[i, j], table.gains[j, i]] == pytest.approx([gain] * 2, abs=1e-9)
        kept, gone = table.merge_best()
        members[kept] |= members.pop(gone)


def test_finds_the_parts_of_speech_and_reports_its_progress(toy):
    bigrams, steps = count_bigrams(toy.train), []
    partition = brown(bigrams, num_classes=8, progress=steps.append).partition
    assert partition.num_classes == 8
    assert partition["the"] == partition["every"] != partition["in"] == partition["under"]
    assert [step.index for step in steps] == list(range(1, steps[0].total + 1))
    assert steps[-1].values == pytest.approx(judge(bigrams, partition))


def test_tree_over_exchange_classes_keeps_them_and_is_a_prefix_code(toy):
    bigrams = count_bigrams(toy.train)
    found = brown(bigrams, num_classes=9, leaves="exchange", anneal_sweeps=5, seed=3)
    flat = exchange(bigrams, num_classes=9, anneal_sweeps=5, seed=3).partition
    assert torch.equal(found.partition.class_of, flat.class_of)
    assert torch.equal(found.tree.paths, brown_tree(bigrams, flat).paths)
    assert torch.equal(found.tree.level(found.tree.depth).class_of, flat.class_of)
    assert sum(0.5 ** (found.tree.paths[1:] >= 0).sum(1)) == 1


def test_gives_the_same_on_cuda(toy, pretend_cuda):
    bigrams = count_bigrams(toy.test)
    expected = brown(bigrams, num_classes=5)
    with pretend_cuda:
        tree = brown(to_device(bigrams, "cuda"), num_classes=5).tree
        assert tree.paths.device.type == tree.leaves.class_of.device.type == "cuda"
        paths, class_of = tree.paths.cpu(), tree.leaves.class_of.cpu()
    assert torch.equal(paths, expected.tree.paths)
    assert torch.equal(class_of, expected.partition.class_of)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"num_classes": 50_000}, "memory budget. Set clusterer.num_classes to 5000"),
        ({"num_classes": 4}, "only 3 distinct"),
        ({"num_classes": 2, "leaves": "oak"}, "window, exchange"),
    ],
)
def test_refuses(settings, remedy):
    with pytest.raises(ClustlmError, match=remedy):
        brown(count_bigrams(corpus_of(["a b c"])), **settings)
