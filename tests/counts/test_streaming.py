"""A text that is never in memory gives the very model that it gives when it is."""

import os
from dataclasses import is_dataclass
from unittest import mock

import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm.core import Partition
from clustlm.core.values import walk
from clustlm.core.words import numbering
from clustlm.counts.ngrams import CountedText, NGramCounts, count_events
from clustlm.data import holding_out, spool
from clustlm.data.dataset import read_dataset
from clustlm.data.sources import Sources
from clustlm.lm.chains.features import last_words
from clustlm.lm.models.ngram import class_model, estimate_ngram, word_model
from clustlm.text.reading import Reading
from clustlm.text.words.records import Source
from tests.support.cli import process, run
from tests.support.reading import documents_of
from tests.support.slabs import tiny_slabs
from tests.support.texts import corpus_of, tiny_texts, toy_sentences, toy_text


def assert_same(one, other):
    for a, b in zip(walk(one), walk(other), strict=True):
        assert type(a) is type(b)
        assert torch.equal(a, b) if torch.is_tensor(a) else is_dataclass(a) or a == b
        assert getattr(a, "words", None) == getattr(b, "words", None)


def streamed(corpus):
    batches = corpus.tokens.split(corpus.sentence_offsets.diff().tolist())
    return CountedText.of_tokens(corpus.vocabulary, lambda: batches)


@given(
    text=tiny_texts(max_sentences=20),
    order=st.sampled_from([1, 2, 3, 5, 20]),
    smoothing=st.sampled_from(["modified_kneser_ney", "witten_bell"]),
    rows=st.integers(8, 25),
)
def test_slabs_give_the_chain_of_the_whole_text(text, order, smoothing, rows):
    """Twenty words are too many for a key of one int64."""
    corpus, keys = corpus_of([*text, list("abcdefg" * 4)]), {"order": order, "smoothing": smoothing}
    classes = Partition.from_labels(corpus.vocabulary, torch.arange(len(corpus.vocabulary)) % 3)
    words = estimate_ngram("word", corpus, last_words(order), smoothing=smoothing)
    pooled = estimate_ngram(
        "class", corpus, last_words(order, classes), classes, smoothing=smoothing
    )
    cut = word_model(corpus, cutoffs=[0, 1])
    with tiny_slabs(rows, on_disk=bool(rows % 2)):
        assert_same(word_model(counted := streamed(corpus), **keys), words)
        assert_same(word_model(corpus, cutoffs=[0, 1]), cut)
        counted.count_ahead(order + 1)
        assert_same(class_model(counted, classes, **keys), pooled)


@pytest.mark.parametrize("rows", [2, 100])
def test_counts_may_pass_two_to_the_31(rows):
    events = [([torch.tensor([1]), torch.tensor([2])], torch.tensor([2**30 + 1]))] * 5
    totals = torch.tensor([0, 0, 5 * 2**30 + 5])
    with tiny_slabs(rows):
        counts = count_events(NGramCounts.of(events, 2, totals).events(2), 2, totals, False)
        direct = count_events(events, 2, totals, False)
    for found in (counts, direct):
        assert [level.counts.tolist() for level in found.levels] == [[5 * 2**30 + 5]] * 2


@given(st.lists(st.text("ab \n\t\xa0\ufeff\u00e9\u0301\x1c", max_size=30), max_size=6))
@pytest.mark.parametrize("switch", [1, 3], ids=["from the start", "midway"])
def test_the_compiled_reader_gives_what_python_does(switch, blocks):
    sources = Sources(Reading(), Source("text", lambda: [f"{block}\n" for block in ["a", *blocks]]))
    expected = read_dataset(sources, hold_out=()).train
    with (
        mock.patch.object(numbering, "COMPILED_FROM", switch),
        mock.patch.object(numbering, "FIRST_SIZE", 2),
    ):
        assert documents_of(read_dataset(sources, hold_out=()).train) == documents_of(expected)


@pytest.fixture
def on_disk(monkeypatch):
    monkeypatch.setattr(spool, "BYTES_IN_MEMORY", 1)
    monkeypatch.setattr(spool, "BATCH_TOKENS", 300)
    monkeypatch.setattr("clustlm.text.lines.BLOCK_SIZE", 1000)


@pytest.mark.parametrize("refit", ["false", "true"])
def test_a_run_is_the_same_whether_or_not_a_step_needs_the_tokens(
    tmp_path, toy_file, on_disk, refit
):
    keys = [
        f"data.train={toy_file}",
        "clusterer.num_classes=6",
        "data.min_count=2",
        f"refit={refit}",
    ]
    with mock.patch("clustlm.data.text.count_bigrams", side_effect=AssertionError):
        run(tmp_path / "streamed", *keys)
    run(
        tmp_path / "held",
        *keys,
        "+compare.other.lm._target_=clustlm.lm.models.hierarchical.hierarchical_model",
    )
    assert_same(clustlm.load(tmp_path / "streamed"), clustlm.load(tmp_path / "held"))


def test_python_streams_a_path(toy_file, on_disk):
    classes = clustlm.cluster(toy_file, 6)
    assert_same(clustlm.train(toy_file, classes), clustlm.train(toy_sentences(), classes))


def test_the_held_out_parts_of_a_large_text_stay_small(monkeypatch):
    monkeypatch.setattr(holding_out, "MOST_TOKENS", 500)
    text = toy_text()
    data = read_dataset(Sources(Reading(), Source("text", lambda: [text + "\n"] * 30)))
    assert 200 < len(data.dev) < 1000 and 200 < len(data.test) < 1000 and len(data.train) > 150_000


def test_the_distinct_ngrams_are_estimated():
    words = torch.randint(300, (8000, 10), generator=torch.Generator().manual_seed(0)).tolist()
    counted = CountedText.of(corpus_of([" ".join(map(str, row)) for row in words * 2]))
    assert counted.estimate_distinct(3) == pytest.approx(len(counted.ngrams(3)), rel=0.15)


@pytest.mark.slow
def test_the_bar_shows_bytes_and_time_left(tmp_path, toy_file):
    keys = (f"data.train={toy_file}", "clusterer=none", "lm=word", "plots=false")
    done = process(*keys, cwd=tmp_path, env={**os.environ, "FORCE_COLOR": "1", "TERM": "xterm"})
    size = f"{toy_file.stat().st_size / 1000:.1f} kB"
    assert f"{size} of {size}, 0:00:00 left" in done.stderr
