from itertools import pairwise

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.clustering.lbg import drawing
from clustlm.clustering.lbg.distances import Distances
from clustlm.clustering.lbg.growth import split
from clustlm.clustering.lbg.profiles import context_profiles
from clustlm.clustering.lbg.trees import lbg, pos_trees
from clustlm.core import memory
from clustlm.core.classes import Membership
from clustlm.core.errors import ClustlmError
from clustlm.core.values import to_device
from clustlm.data.tags import lexicon
from tests.support.texts import corpus_of, tiny_texts

CLUSTERERS = {
    "z": lbg,
    "smoothed": lambda train: lbg(train, smoothed=True, distance=2),
    "model 1": lambda train: lbg(train, lexicon(train), context="coarse_tags"),
    "model 2": lambda train: pos_trees(train, lexicon(train)),
    "soft": lambda train: pos_trees(train, lexicon(train), membership="soft"),
}


@given(
    text=tiny_texts("abcdefghijklmnop"),
    children=st.integers(2, 4),
    levels=st.integers(1, 3),
    min_words=st.integers(1, 4),
)
def test_the_tree_has_the_shape_asked_for(text, children, levels, min_words):
    corpus = corpus_of(text)
    found = lbg(corpus, children=children, levels=levels, min_words=min_words)
    assert found.tree.depth == levels
    assert found.tree.paths.max() < children
    sizes = [len(words) for words in found.partition.members().values()]
    assert len(sizes) == found.partition.num_classes
    assert len(sizes) == 1 or min(sizes) >= min_words


def test_frequent_words_leave_a_wrong_start():
    """Each word has a context of its own, which without a floor ties it to its cluster."""
    text = [f"{word} {after}" for word in "ab" for after in [*["x"] * 20, word + "1"]]
    text += [f"y {word} {after}" for word in "cd" for after in [*["z"] * 20, word + "1"]]
    corpus = corpus_of(text)
    profiles = context_profiles(corpus, corpus.tokens, len(corpus.vocabulary))
    profiles = profiles.select(corpus.vocabulary.encode("abcd"))

    def after_lbg(floor):
        distances = Distances(profiles, torch.ones(4).double(), torch.zeros(4).long(), 2, floor)
        return split(distances, torch.tensor([0, 1, 1, 1]), torch.zeros(1).double(), 1).tolist()

    assert after_lbg(0.1) == [0, 0, 1, 1]
    assert after_lbg(1e-300) == [0, 1, 1, 1]


@pytest.mark.parametrize("context", ["words", "fine_tags"])
def test_finds_the_toy_grammar(toy, context):
    """Every word weighs the same, so the top level spends most of its classes on rare nouns."""
    tree = lbg(toy.train, lexicon(toy.train), context=context, levels=2).tree
    groups = [group.split() for group in ("the a this every", "in near under", "old small red")]
    assert all(len({tree.level(1)[word] for word in group}) == 1 for group in groups)
    leaves = [{tree.leaves[word] for word in group} for group in groups]
    assert len(set.union(*leaves)) == sum(map(len, leaves))


def test_a_threshold_stops_lbg_after_one_iteration_a_level(toy):
    def steps(cluster, **options):
        seen = []
        cluster(toy.train, lexicon(toy.train), min_words=1, progress=seen.append, **options)
        assert seen[0].index == 0 and seen[0].values["gdi"] > seen[1].values["gdi"]
        return seen[1:]

    assert len(steps(lbg, threshold=1e9)) == len(steps(pos_trees, threshold=1e9)) == 3
    free = steps(lbg, levels=1)
    assert len(free) > 1
    gdi = [step.values["gdi"] for step in free]
    assert all(later < earlier * 1.001 for earlier, later in pairwise(gdi)) and gdi[-1] < gdi[0]


def test_model_2_has_the_tags_at_the_top(toy):
    tags = lexicon(toy.train)
    found = pos_trees(toy.train, tags, levels=2)
    assert found.tree.depth == 3 and found.membership is None
    assert found.tree.level(1).to_dict() == tags.commonest().to_dict()
    assert "─ DET: class 1 (4) the a this every\n" in found.findings.files["tree.txt"]


def test_words_of_unknown_tag_get_a_tree_of_their_own(toy):
    vocabulary = toy.train.vocabulary
    words = torch.arange(len(vocabulary))
    rare = torch.tensor([word.startswith("thing") for word in vocabulary.words])
    tags = Membership.from_pairs(
        vocabulary, words, rare + 1, torch.ones_like(words), ["</s>", "WORD", "UNKNOWN"]
    )
    found = pos_trees(toy.train, tags, levels=1)
    leaves = found.partition.class_of
    line = f"─ UNKNOWN: {len(leaves[rare].unique())} classes ({int(rare.sum())})"
    assert line in found.findings.files["tree.txt"]
    assert not torch.isin(leaves[rare], leaves[~rare & (vocabulary.counts > 0)]).any()


def test_a_soft_word_is_under_each_of_its_tags_by_weight(toy):
    tags = lexicon(toy.train)
    found = pos_trees(toy.train, tags, membership="soft", levels=1)
    word = toy.train.vocabulary.encode(["leaves"])
    _, leaves, weights = found.membership.of(word)
    torch.testing.assert_close(weights, tags.of(word)[2])
    top = found.tree.level(1)
    above = [top[found.partition.members()[leaf][0]] for leaf in leaves.tolist()]
    assert above == [top["sails"], top["ship"]]


@pytest.mark.parametrize("name", CLUSTERERS)
def test_gives_the_same_on_cuda(name, toy, pretend_cuda):
    expected = CLUSTERERS[name](toy.train).partition.class_of
    with pretend_cuda:
        found = CLUSTERERS[name](to_device(toy.train, "cuda")).partition.class_of
        assert found.device.type == "cuda"
        found = found.cpu()
    assert torch.equal(found, expected)


def test_tag_contexts_need_tags(toy):
    with pytest.raises(ClustlmError, match=r"data\.tagger"):
        lbg(toy.train, context="fine_tags")


def test_a_codebook_too_large_for_memory_is_refused(toy, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda _: 10_000)
    with pytest.raises(ClustlmError, match=r"Lower clusterer\.children"):
        lbg(toy.train)


def test_the_report_shows_every_top_node_and_the_children_of_the_largest(toy, monkeypatch):
    monkeypatch.setattr(drawing, "SHOWN_ROWS", 11)
    found = pos_trees(toy.train, lexicon(toy.train), min_words=1).findings
    nodes = [row[0].partition("─")[2].split()[0] for row in found.tables[0].rows]
    assert sorted(node for node in nodes if node.endswith(":")) == [
        f"{tag}:" for tag in ("ADJ", "DET", "NOUN", "PREP", "VERB")
    ]
    assert 5 < len(nodes) <= 11
    assert not nodes[nodes.index("NOUN:") + 1].endswith(":")
