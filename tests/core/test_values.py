import pytest
import torch

from clustlm import ClustlmError, Corpus, Partition, Vocabulary
from clustlm.core.classes import Membership, Tree
from clustlm.core.files import atomic

VOCABULARY = Vocabulary.from_counts({"b": 2, "a": 2, "c": 5, "d": 1, "</s>": 3})


def test_ids_fall_with_frequency_and_ties_go_by_spelling():
    assert VOCABULARY.words == ("</s>", "c", "a", "b", "d", "<unk>")


def test_a_history_holds_the_start_once_and_nothing_before_it():
    corpus = Corpus.from_sentences(["a b", "", "<s> c new </s>"], VOCABULARY)
    assert corpus.tokens.tolist() == [2, 3, 0, 0, 1, 5, 0]
    assert corpus.history(1).tolist() == [0, 2, 3, 0, 0, 1, 5]
    assert corpus.history(2).tolist() == [-1, 0, 2, -1, -1, 0, 1]
    assert corpus.history(2, torch.tensor([6, 0])).tolist() == [1, -1]
    assert corpus.scored().tolist() == [True] * 5 + [False, True]


def test_selecting_sentences_keeps_their_documents():
    corpus = Corpus.from_documents([["a", "b b"], ["c"], ["d", "a"]], VOCABULARY)
    part = corpus.select(torch.tensor([False, True, False, True, True]))
    assert part.tokens.tolist() == [3, 3, 0, 4, 0, 2, 0]
    assert part.document_offsets.tolist() == [0, 3, 7]


def test_classes_are_numbered_by_their_commonest_word():
    partition = Partition.from_labels(VOCABULARY, torch.tensor([9, 7, 9, 7, 3, 3]))
    assert partition.members() == {1: ["c", "b"], 2: ["a"], 3: ["d"]}
    assert partition["never seen"] == 3


def test_a_word_with_no_tag_gets_that_of_the_rarest_words():
    words, tags = torch.tensor([1, 1, 1, 2, 4]), torch.tensor([1, 2, 2, 1, 3])
    tagged = Membership.from_pairs(VOCABULARY, words, tags, torch.ones(5), ["</s>", "X", "Y", "Z"])
    rows, classes, weights = tagged.of(torch.tensor([1, 3, 0]))
    assert (rows.tolist(), classes.tolist()) == ([0, 0, 1, 2], [2, 1, 3, 0])
    assert weights.tolist() == pytest.approx([2 / 3, 1 / 3, 1, 1])


def test_a_tree_gives_back_its_levels():
    coarse, fine = (
        Partition(VOCABULARY, torch.tensor(c)) for c in ([0, 1, 2, 1, 2, 2], [0, 1, 2, 3, 4, 4])
    )
    tree = Tree.from_levels([coarse, fine])
    assert tree.paths[1:].tolist() == [[0, 0], [1, 0], [0, 1], [1, 1]]
    assert torch.equal(tree.level(1).class_of, coarse.class_of)
    assert torch.equal(tree.level(2).class_of, fine.class_of)


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(ClustlmError, match="No space"), atomic(tmp_path / "out") as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("out", "old")]
