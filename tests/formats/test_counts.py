"""Files of n-gram counts, against counting the text in plain Python."""

from collections import Counter

import pytest
from hypothesis import given, strategies as st

import clustlm
from clustlm import ClustlmError
from clustlm.counts.bigrams import count_bigrams
from clustlm.data import sources
from clustlm.data.count_files import read_counts
from clustlm.data.word_list import WordList
from clustlm.formats.counts import write_counts
from tests.support.hard_words import hard_sentences
from tests.support.texts import corpus_of, tiny_texts


def ngrams(sentences, order, start="<s>", end="</s>"):
    padded = [[start, *words, end] for words in sentences]
    return Counter(tuple(s[i : i + order]) for s in padded for i in range(len(s) - order + 1))


def lines(*counters):
    return "".join(f"{' '.join(ngram)}\t{n}\n" for c in counters for ngram, n in c.items())


def pairs(bigrams):
    words = bigrams.vocabulary.words
    columns = zip(bigrams.first.tolist(), bigrams.second.tolist(), strict=True)
    keys = [(words[v] if v else "<s>", words[w]) for v, w in columns]
    return dict(zip(keys, bigrams.counts.tolist(), strict=True))


def read(tmp_path, *texts, lowercase=False, **rule):
    files = [tmp_path / f"counts{number}" for number in range(len(texts))]
    for file, text in zip(files, texts, strict=True):
        file.write_text(text, encoding="utf-8")
    return read_counts(sources.counts(files, lowercase=lowercase), WordList(**rule))


@given(st.one_of(tiny_texts(), tiny_texts("0123"), st.integers(0, 3).map(hard_sentences)))
def test_written_counts_round_trip(tmp_path, sentences):
    bigrams = count_bigrams(corpus_of(sentences))
    write_counts(tmp_path / "counts", bigrams)
    written = (tmp_path / "counts").read_text("utf-8").splitlines()
    assert sorted(written) == sorted(lines(ngrams(sentences, 1), ngrams(sentences, 2)).splitlines())
    back = read_counts(sources.counts(tmp_path / "counts"))
    assert pairs(back) == ngrams(sentences, 2)
    assert back.vocabulary.words == bigrams.vocabulary.words
    assert back.vocabulary.counts.equal(bigrams.vocabulary.counts)


@given(tiny_texts(), tiny_texts("cdefgh"), st.sampled_from([(2,), (3,), (1, 2, 3), (3, 2, 1)]))
def test_files_of_any_orders_add_up(tmp_path, one, other, orders):
    texts = [lines(*(ngrams(shard, order) for order in orders)) for shard in (one, other)]
    assert pairs(read(tmp_path, *texts)) == ngrams(one + other, 2)


def test_a_file_for_each_order_counts_the_text_once(tmp_path, caplog):
    sentences = [["a", "b", "a"], ["b"]]
    found = read(tmp_path, *(lines(ngrams(sentences, order)) for order in (3, 1, 2, 4)))
    assert pairs(found) == ngrams(sentences, 2)
    assert "2 file(s)" in caplog.text and "counts0, hold no 2-grams" in caplog.text


def test_the_markers_may_be_in_capitals(tmp_path):
    sentences = [["a", "b"], ["b"]]
    found = read(tmp_path, lines(ngrams(sentences, 2, "<S>", "</S>")))
    assert pairs(found) == ngrams(sentences, 2)


def test_counts_without_markers_get_their_boundaries(tmp_path):
    found = read(tmp_path, "a b 3\nb c 1.0\n")
    expected = {("<s>", "a"): 3, ("a", "b"): 3, ("b", "c"): 1, ("b", "</s>"): 2, ("c", "</s>"): 1}
    assert pairs(found) == expected


def test_the_vocabulary_is_chosen_after_summing(tmp_path):
    shards = [lines(ngrams([words], 2)) for words in (["A", "b"], ["a", "c"])]
    found = read(tmp_path, *shards, lowercase=True, min_count=2)
    assert pairs(found) == ngrams([["a", "<unk>"]] * 2, 2)


def test_counts_beyond_32_bits(tmp_path):
    assert pairs(read(tmp_path, *["a b\t5000000001\n"] * 2))["a", "b"] == 10_000_000_002


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b\t1\nthe cat sat\n", "line 2: 'sat' is not a count.*data=text"),
        ("a b\t1\n7\n", "line 2: has one field"),
        ("a b\t0.5\n", "line 1: the count is not a whole number"),
        ("a b\t-1\n", "line 1: the count is not a whole number"),
        ("a b\t1e30\n", "line 1: the count is not a whole number"),
        ("", "holds no bigrams"),
        ("a b\t1990\t16\t5\na b\t1991\t59\t7\n", "further columns.*Google Books"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, message):
    with pytest.raises(ClustlmError, match=f"counts0.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("bigrams", ["", "the boat\t102\nmy lamp\t40\n"])
def test_unigram_lines_give_the_words_their_counts(tmp_path, bigrams):
    counts = {"the": 500, "my": 200, "boat": 150, "lamp": 90, "kettle": 60}
    text = "".join(f"{word}\t{count}\n" for word, count in counts.items())
    vocabulary = read(tmp_path, text + bigrams).vocabulary
    assert dict(zip(vocabulary.words[1:6], vocabulary.counts[1:6].tolist(), strict=True)) == counts
    (tmp_path / "dev").write_text("the boat\nmy lamp\n")
    text = clustlm.read(tmp_path / "counts0", method="counts", dev=tmp_path / "dev")
    probs = dict(clustlm.train(text, order=1).next_words("", 6))
    assert [probs[word] for word in counts] == pytest.approx(
        [n / 1051 for n in counts.values()], 0.03
    )
