"""Vocabularies, and holding text out."""

from collections import Counter
from itertools import chain

import pytest

from clustlm import ClustlmError
from clustlm.data import sources
from clustlm.data.dataset import read_dataset, sample
from clustlm.data.sources import Sources
from clustlm.data.word_list import WordList
from clustlm.text.reading import Reading
from clustlm.text.words.records import Source
from tests.support.reading import documents_of


def dataset(train, dev=None, test=None, hold_out=(), lowercase=False, encoding=None, **rule):
    parts = [
        text and Source("text", lambda text=text: [text + "\n"]) for text in (train, dev, test)
    ]
    return read_dataset(
        Sources(Reading(lowercase=lowercase, encoding=encoding), *parts),
        WordList(**rule),
        hold_out=hold_out,
    )


def counts(data):
    vocabulary = data.train.vocabulary
    return list(zip(vocabulary.words, vocabulary.counts.tolist(), strict=True))


def sentences(corpus):
    return list(chain.from_iterable(documents_of(corpus)))


TRAIN, TEST = "b a B\nb c a b", "a new b c"


@pytest.mark.parametrize(
    ("rule", "expected", "test", "oov_rate"),
    [
        ({}, {"b": 3, "a": 2, "B": 1, "c": 1, "<unk>": 0}, "a <unk> b c", 0.25),
        ({"lowercase": True}, {"b": 4, "a": 2, "c": 1, "<unk>": 0}, "a <unk> b c", 0.25),
        ({"min_count": 2}, {"b": 3, "<unk>": 2, "a": 2}, "a <unk> b <unk>", 0.5),
        ({"max_words": 1}, {"<unk>": 4, "b": 3}, "<unk> <unk> b <unk>", 0.75),
        (
            {"vocabulary": "closed"},
            {"b": 3, "a": 2, "B": 1, "c": 1, "<unk>": 0, "new": 0},
            "a new b c",
            0,
        ),
    ],
)
def test_the_rule_picks_the_vocabulary(rule, expected, test, oov_rate):
    data = dataset(TRAIN, test=TEST, **rule)
    assert counts(data) == [("</s>", 2), *expected.items()]
    assert sentences(data.test) == [test] and data.oov_rate["test"] == oov_rate
    assert bool(data.test.scored().all()) == (bool(expected["<unk>"]) or not oov_rate)


def test_a_vocabulary_file_may_be_kaldis_symbol_table(tmp_path):
    (tmp_path / "words.txt").write_text("<s> 1\n</s> 2\n<unk> 3\na 4\n\nnew 5\n")
    data = dataset(TRAIN, test=TEST, vocabulary=str(tmp_path / "words.txt"))
    assert counts(data) == [("</s>", 2), ("<unk>", 5), ("a", 2), ("new", 0)]


def test_a_vocabulary_file_may_be_in_the_texts_encoding(tmp_path):
    (tmp_path / "words.txt").write_text("да\n", encoding="koi8_r")
    data = dataset("да да нет", vocabulary=str(tmp_path / "words.txt"), encoding="koi8_r")
    assert counts(data) == [("</s>", 1), ("да", 2), ("<unk>", 1)]


def test_a_literal_unk_is_a_word():
    data = dataset("a <unk> a", test="<unk> a new b")
    assert data.test.scored().all() and data.oov_rate["test"] == 0.5


def test_a_rule_that_leaves_no_word_is_refused(tmp_path):
    with pytest.raises(ClustlmError, match=r"Lower data\.min_count"):
        dataset(TRAIN, min_count=9)
    (tmp_path / "none").write_text("\n")
    with pytest.raises(ClustlmError, match="holds no words"):
        dataset(TRAIN, vocabulary=str(tmp_path / "none"))


def numbered(documents, size):
    return "\n\n".join("\n".join(f"d{d} s{s}" for s in range(size)) for d in range(documents))


def test_whole_documents_are_held_out():
    data = dataset(numbered(40, 3), hold_out=("dev", "test"), vocabulary="closed")
    firsts = [[d[0].split()[0] for d in documents_of(part)] for part in (data.dev, data.test)]
    assert firsts == [["d9", "d29"], ["d19", "d39"]]
    assert [len(document) for document in documents_of(data.train)] == [3] * 36


@pytest.mark.parametrize(("documents", "size"), [(1, 3), (1, 19), (1, 1000), (3, 50), (25, 1)])
def test_every_sentence_is_in_one_part(documents, size):
    text = numbered(documents, size)
    data = dataset(text, hold_out=("dev", "test"), vocabulary="closed")
    parts = [sentences(part) for part in (data.train, data.dev, data.test)]
    assert Counter(chain(*parts)) == Counter(filter(None, text.split("\n")))
    assert all(1 <= len(part) <= max(1, 0.06 * documents * size) for part in parts[1:])


def test_a_given_part_is_not_held_out_again():
    data = dataset(numbered(1, 100), test=TEST, hold_out=("dev", "test"))
    assert [part.num_sentences for part in (data.train, data.dev, data.test)] == [95, 5, 1]


def test_a_corpus_on_one_line_gives_up_its_end():
    words = [f"w{i}" for i in range(999)]
    data = dataset(" ".join(words), hold_out=("dev", "test"), vocabulary="closed")
    parts = [sentences(part) for part in (data.train, data.dev, data.test)]
    assert parts == [[" ".join(run)] for run in (words[:900], words[900:950], words[950:])]


def test_one_short_line_cannot_be_split():
    with pytest.raises(ClustlmError, match=r"too few to hold out.*lm=none"):
        dataset("a b c", hold_out=("dev", "test"))


def test_only_training_text_keeps_its_tags(toy):
    assert toy.train.factors.keys() == {"tag"} and not toy.dev.factors and not toy.test.factors


def test_text_is_scored_with_a_given_vocabulary(tmp_path):
    (tmp_path / "test").write_text(TEST)
    vocabulary = dataset(TRAIN).train.vocabulary
    data = read_dataset(sources.text(None, test=tmp_path / "test"), vocabulary=vocabulary)
    assert data.test.vocabulary is vocabulary and sentences(data.test) == ["a <unk> b c"]


def test_a_sample_is_spread_over_the_text():
    train = dataset(numbered(1, 100)).train
    assert sentences(sample(train, 30)) == [f"d0 s{s}" for s in range(0, 100, 10)]
    assert len(sample(dataset("a " * 500).train, 30)) == 31
