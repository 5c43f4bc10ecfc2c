import math
from collections import Counter
from functools import partial
from itertools import chain

import pytest
import torch
from hypothesis import assume, given, strategies as st
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

import clustlm
from clustlm.clustering.merging import similarity, word_similarity
from clustlm.clustering.merging.linkage import average_linkage
from clustlm.clustering.merging.similarity import similarity_classes
from clustlm.clustering.merging.word_similarity import SIDES, WordSimilarity
from clustlm.core.errors import ClustlmError
from clustlm.core.values import to_device
from clustlm.counts.bigrams import count_bigrams
from tests.oracles.merging import classes_of, is_greedy, nodes_of, word_pairs
from tests.oracles.similarity import linkage, similarities
from tests.support import cli
from tests.support.texts import corpus_of, tiny_texts, toy_sentences

as_in_the_paper = partial(similarity_classes, min_pair_count=1)


@pytest.fixture(scope="module")
def bigrams(toy):
    return count_bigrams(toy.train)


@given(tiny_texts(), st.sampled_from(SIDES))
def test_blocks_and_single_words_follow_equation_4(monkeypatch, text, side):
    monkeypatch.setattr(word_similarity, "rows_in_budget", lambda *_: 3)
    found = WordSimilarity.from_bigrams(count_bigrams(corpus_of(text)), side)
    expected, size = similarities(word_pairs(text), side), len(set(chain(*text))) + 1
    words = found.vocabulary.words[1:size]
    table = torch.cat([block[:, 1:] for _, block in found.blocks(range(1, size), size)])
    for a, row in zip(words, table.tolist(), strict=True):
        assert row == pytest.approx([expected[a, b] for b in words], abs=1e-6)
        assert row == pytest.approx([found.between(a, b) for b in words], abs=1e-6)


@given(tiny_texts(), st.integers(1, 4))
def test_every_merge_is_the_best_by_equation_6(text, size):
    counts = Counter(chain(*text))
    assume(len(counts) >= size)
    between = linkage(similarities(word_pairs(text)), counts)
    found = as_in_the_paper(count_bigrams(corpus_of(text)), num_classes=size)
    whole = as_in_the_paper(count_bigrams(corpus_of(text)), num_classes=len(counts))
    alone, nodes = classes_of(whole.partition), nodes_of(whole.tree)
    assert is_greedy(alone, nodes, lambda _, a, b: between(a, b), slack=1e-6)
    assert found.partition.num_classes == size
    assert nodes_of(found.tree) <= nodes
    made = {node for node in nodes if any(node <= c for c in classes_of(found.partition))}
    assert lowest_merge(made, nodes, between) >= highest_merge(nodes - made, nodes, between) - 1e-6


def height(node, nodes, between):
    larger = max((other for other in nodes if other < node), key=len)
    return between(larger, node - larger)


def lowest_merge(some, nodes, between):
    return min((height(node, nodes, between) for node in some if len(node) > 1), default=1)


def highest_merge(some, nodes, between):
    return max((height(node, nodes, between) for node in some), default=0)


@pytest.mark.parametrize("size", [2, 7, 150])
def test_equal_weights_give_the_merges_of_scipy(size):
    generator = torch.Generator().manual_seed(size)
    distances = torch.rand(math.comb(size, 2), dtype=torch.float64, generator=generator).numpy()
    merges, heights = average_linkage(1 - torch.from_numpy(squareform(distances)), [3] * size)
    expected, lowest = hierarchy.linkage(distances, "average"), list(range(size))
    for merge, (a, b, _, _) in zip(merges, expected, strict=True):
        assert list(merge) == sorted([lowest[int(a)], lowest[int(b)]])
        lowest.append(merge[0])
    assert heights == pytest.approx(1 - expected[:, 2])


@given(tiny_texts(min_sentences=6))
def test_other_words_join_their_most_similar_class(text):
    counts, bigrams = Counter(chain(*text)), count_bigrams(corpus_of(text))
    assume(len(counts) > 4)
    between = linkage(similarities(word_pairs(text)), counts)
    partition = as_in_the_paper(bigrams, num_classes=3, max_words=4).partition
    merged = set(bigrams.vocabulary.words[1:5])
    cores = {number: merged & set(words) for number, words in partition.members().items()}
    for word in counts.keys() - merged:
        scores = {number: between([word], core) for number, core in cores.items()}
        assert scores[partition[word]] == pytest.approx(max(scores.values()), abs=1e-6)


def test_threshold_stops_at_the_first_merge_below_it(bigrams):
    (plot,) = as_in_the_paper(bigrams, num_classes=1).findings.plots
    classes, heights = plot.curves["merges"]
    found = as_in_the_paper(bigrams, num_classes=1, threshold=(heights[-9] + heights[-8]) / 2)
    assert found.partition.num_classes == classes[-8] == 9
    by_count = as_in_the_paper(bigrams, num_classes=9)
    assert torch.equal(found.partition.class_of, by_count.partition.class_of)
    assert "stopped at threshold" in found.findings.notes[0]


@pytest.mark.parametrize(
    ("threshold", "classes", "note"), [(0, 1, "reached num_classes=1"), (1, 10, "merged nothing")]
)
def test_says_when_a_threshold_merges_everything_or_nothing(bigrams, threshold, classes, note):
    found = as_in_the_paper(bigrams, num_classes=1, max_words=10, threshold=threshold)
    assert found.partition.num_classes == found.tree.leaves.num_classes == classes
    assert note in found.findings.notes[0]


def test_nearest_neighbours_from_sentences():
    found = clustlm.similarity(toy_sentences())
    nearest = found.nearest("the", 3)
    assert {word for word, _ in nearest} == {"a", "this", "every"}
    assert [value for _, value in nearest] == sorted(
        (found.between("the", word) for word, _ in nearest), reverse=True
    )
    assert any(word.startswith("thing") for word, _ in found.nearest("ship", 50))
    assert not any(word.startswith("thing") for word, _ in found.nearest("ship", 50, min_count=9))


@pytest.mark.parametrize("word", ["zebra", "<unk>", "</s>"])
def test_an_unknown_word_is_named(bigrams, word):
    with pytest.raises(ClustlmError, match=f"'{word}' is not a word of the training text"):
        WordSimilarity.from_bigrams(bigrams).nearest(word)


def test_a_word_with_no_positive_association_is_like_no_other():
    # `a` is half of the tokens, and half of every word's neighbours on each side.
    bigrams = count_bigrams(corpus_of(["b", "c", "a b a c a a a", "a a a"]))
    found = WordSimilarity.from_bigrams(bigrams)
    assert found.nearest("a") == []
    assert found.between("a", "a") == found.between("b", "a") == 0 < found.between("b", "c")
    partition = as_in_the_paper(bigrams, num_classes=2).partition
    assert partition["a"] != partition["b"] == partition["c"]


def test_gives_the_same_on_cuda(bigrams, pretend_cuda):
    settings = {"num_classes": 6, "max_words": 30}
    expected = as_in_the_paper(bigrams, **settings)
    with pretend_cuda:
        moved = to_device(bigrams, "cuda")
        tree = as_in_the_paper(moved, **settings).tree
        assert tree.paths.device.type == tree.leaves.class_of.device.type == "cuda"
        paths, class_of = tree.paths.cpu(), tree.leaves.class_of.cpu()
        nearest = WordSimilarity.from_bigrams(moved).nearest("the")
    assert torch.equal(paths, expected.tree.paths)
    assert torch.equal(class_of, expected.partition.class_of)
    assert nearest == WordSimilarity.from_bigrams(bigrams).nearest("the")


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"max_words": 101}, "Set clusterer.max_words to 100 or less"),
        ({"max_words": 4}, "Raise clusterer.max_words"),
        ({"max_words": 90, "threshold": 1}, "clusterer.threshold=1 leaves .* Set it below"),
        ({"max_words": 90, "threshold": math.nan}, "threshold=nan: out of range"),
        ({"max_words": 90, "side": "up"}, "left, right, both"),
    ],
)
def test_refuses(monkeypatch, bigrams, settings, remedy):
    monkeypatch.setattr(similarity, "MAX_WORDS", 100)
    monkeypatch.setattr(similarity, "MAX_LEAVES", 20)
    with pytest.raises(ClustlmError, match=remedy):
        as_in_the_paper(bigrams, num_classes=5, **settings)


def test_table_1_compares_equal_numbers_of_classes(tmp_path, toy_file):
    data = ("data=text", f"data.train={toy_file}", "clusterer.num_classes=7", "export=paths")
    metrics = cli.run(tmp_path, "+experiment=yuan_similarity", *data)
    runs = [metrics, metrics["compare"]["greedy"], metrics["compare"]["exchange"]]
    assert [run["clustering"]["classes"] for run in runs] == [7, 7, 7]
    lines = (tmp_path / "classes.paths").read_text().splitlines()
    assert len({line.split("\t")[0] for line in lines}) == 7


def test_rare_pairs_and_rare_neighbours_can_be_ignored():
    bigrams = count_bigrams(
        corpus_of(["the cat", "the cat", "the dog", "the dog", "my cat", "my owl"])
    )
    whole = WordSimilarity.from_bigrams(bigrams, "left")
    assert whole.between("cat", "owl") > 0 and whole.between("cat", "dog") < 1
    for keys in ({"min_pair_count": 2}, {"context_words": 1}):
        some = WordSimilarity.from_bigrams(bigrams, "left", **keys)
        assert some.between("cat", "owl") == 0 and some.between("cat", "dog") > whole.between(
            "cat", "dog"
        )
