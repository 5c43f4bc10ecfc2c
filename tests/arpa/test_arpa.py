"""ARPA files, judged by a slow reader of our own and by KenLM."""

import gzip
import math
import random

import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm import ClustlmError, Partition
from clustlm.arpa.reader import read_arpa
from clustlm.arpa.writer import write_arpa
from clustlm.core import memory
from clustlm.lm.chains.smoothing import METHODS
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.mixture import mix
from clustlm.lm.models.ngram import class_model, word_model
from clustlm.opening import read_model
from tests.oracles import arpa as oracle
from tests.support.hard_words import hard_sentences
from tests.support.model_suite import ModelSuite
from tests.support.peer_files import peer_file
from tests.support.texts import corpus_of, tiny_texts, toy_sentences

SMALL = """\
\\data\\
ngram 1=4
ngram 2=3

\\1-grams:
-99\t<s>\t-0.3
-0.6\t</s>
-0.4\ta\t-99
-0.5\tcafé

\\2-grams:
-0.2\t<s> a
-0.3\ta café
-0.4\ta </s>

\\end\\
"""
LOADED_BY_KENLM = ["test", "test_nounk", "toy0", "toy1"]
PEER_FILES = [
    *(f"kenlm/{name}.arpa" for name in LOADED_BY_KENLM),
    *(f"kaldi/{name}.arpa" for name in ("input", "0.1k_3gram_unpruned", "unused_backoffs")),
    *(f"kaldi/missing_{name}.arpa" for name in ("backoffs", "bos")),
    "irstlm/input.arpa.gz",
]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "lm.arpa"


def log10_words(model, sentences):
    return [p / math.log(10) for sentence in model.score_words(sentences) for p in sentence]


def oracle_words(text, sentences):
    table = oracle.parse(text)
    return [p for sentence in sentences for p in oracle.log10_probs(table, sentence)]


def kenlm_scores(path, sentences):
    model = pytest.importorskip("kenlm").Model(str(path))
    return [sum(p for p, _, _ in model.full_scores(" ".join(words))) for words in sentences]


def log10_scores(model, sentences):
    return [score / math.log(10) for score in model.score(sentences)]


def walks(table, count=150):
    """Sentences that string listed n-grams and an unknown word together."""
    rng = random.Random(0)
    pieces = [[w for w in ngram if w not in ("<s>", "</s>")] for ngram in [*table, ("unlisted",)]]
    return [[w for piece in rng.choices(pieces, k=1 + n % 3) for w in piece] for n in range(count)]


def by_length(corpus, classes=5):
    labels = torch.tensor([len(word) % classes for word in corpus.vocabulary.words])
    return Partition.from_labels(corpus.vocabulary, labels)


TRAINING_TEXTS = st.one_of(tiny_texts(), tiny_texts([*"abc", "<unk>"]))


@given(TRAINING_TEXTS, tiny_texts("abcdefgz"), st.integers(1, 6), st.sampled_from(METHODS))
def test_a_model_keeps_its_scores_in_the_file_and_read_back(file, train, test, order, smoothing):
    model = word_model(corpus_of(train), order=order, smoothing=smoothing)
    write_arpa(file, model)
    expected = pytest.approx(log10_words(model, train + test), abs=1e-5)
    assert oracle_words(file.read_text(), train + test) == expected
    assert log10_words(read_arpa(file), train + test) == expected
    assert read_arpa(file).perplexity(test) == pytest.approx(model.perplexity(test), rel=1e-5)


@pytest.mark.parametrize(("order", "smoothing"), [*enumerate(METHODS, start=1), (6, METHODS[2])])
@pytest.mark.parametrize("text", [toy_sentences, hard_sentences])
def test_kenlm_gives_our_scores(file, text, order, smoothing):
    model, test = word_model(corpus_of(text()), order=order, smoothing=smoothing), text(seed=1)[:80]
    write_arpa(file, model)
    expected = pytest.approx(log10_scores(model, test), abs=1e-4)
    assert kenlm_scores(file, test) == expected
    assert log10_scores(read_arpa(file), test) == expected


@pytest.mark.parametrize("unknown", [[], [["<unk>", "the", "<unk>"]] * 3])
@pytest.mark.parametrize("text", [toy_sentences, hard_sentences])
def test_a_class_model_goes_with_its_classes(file, text, unknown):
    train, test = corpus_of(text() + unknown), [*text(seed=1)[:80], ["unlisted"]]
    model = class_model(train, by_length(train))
    write_arpa(file, model)
    read = read_model(str(file), str(file.with_suffix(".classes")))
    assert log10_scores(read, test) == pytest.approx(log10_scores(model, test), abs=1e-4)
    assert read.perplexity(test) == pytest.approx(model.perplexity(test), rel=1e-5)

    lines = map(str.split, file.with_suffix(".classes").read_text().splitlines())
    listed = {word: (name, math.log10(float(p))) for name, p, word in lines}
    test = [[listed.get(word, listed["<unk>"]) for word in words] for words in test]
    over_classes = kenlm_scores(file, [[name for name, _ in words] for words in test])
    scores = [s + sum(p for _, p in words) for s, words in zip(over_classes, test, strict=True)]
    sentences = [*text(seed=1)[:80], ["unlisted"]]
    assert scores == pytest.approx(log10_scores(model, sentences), abs=1e-4)


@pytest.mark.parametrize("name", PEER_FILES)
def test_other_tools_files_give_their_scores(name, file):
    path = peer_file(name)
    data = path.read_bytes()
    text = gzip.decompress(data).decode("latin-1") if path.suffix == ".gz" else data.decode()
    model, sentences = clustlm.load(path), walks(oracle.parse(text))
    expected = pytest.approx(oracle_words(text, sentences), abs=1e-5)
    assert log10_words(model, sentences) == expected
    if name.startswith("kenlm"):
        expected = pytest.approx(log10_scores(model, sentences), abs=1e-4)
        assert kenlm_scores(path, sentences) == expected
    write_arpa(file, model)  # which mends it for KenLM
    assert kenlm_scores(file, sentences) == pytest.approx(log10_scores(model, sentences), abs=1e-4)


SAVED = {
    "spaces": SMALL.replace("\t", "  ").encode(),
    "preamble": ("made by a tool\n\n" + SMALL.replace("ngram 1=", "ngram  1=   ")).encode(),
    "Windows": SMALL.replace("\n", " \r\n").encode("utf-8-sig"),
    "UTF-16": SMALL.encode("utf-16"),
    "Latin-1": SMALL.encode("latin-1"),
    "decomposed": SMALL.replace("é", "e\u0301").encode(),
    "gzip": gzip.compress(SMALL.rstrip().encode()),
    "no blank lines": SMALL.replace("\n\n", "\n").encode(),
    "infinities": SMALL.replace("-99\t<s>", "-inf\t<s>").encode(),
    "an empty order": SMALL.replace("3\n", "3\nngram 3=0\n", 1)
    .replace("\\end", "\\3-grams:\n\\end")
    .encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_alike(file, form):
    file.write_bytes(SAVED[form])
    expected = [-0.2, -0.3, -0.6, -0.3 - 0.5, -0.4, -99 - 0.4, -0.4]
    assert log10_words(read_arpa(file), ["a café", "café a a"]) == pytest.approx(expected)


def test_a_legacy_file_is_read_as_the_text_is(file, caplog):
    file.write_bytes(SMALL.replace("café", "да").encode("koi8_r"))
    assert "да" in read_arpa(file, "koi8_r").vocabulary.words and not caplog.text
    file.write_bytes(SMALL.encode())
    assert "café" in read_arpa(file, "koi8_r").vocabulary.words
    file.write_bytes(SMALL.encode().replace(b"</s>", b"\xff").replace(b"<s>", "語".encode()))
    assert {"café", "\\xff"} < set(read_arpa(file).vocabulary.words)
    assert "is not all UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2=3", "2=9000000000000000", "would take about"),
        ("ngram 1=4\n", "", "header lacks"),
        ("\\data\\", "data", "has no .data. line"),
        ("\\end\\", "", "cut short"),
        ("\\2-grams", "\\3-grams", "3-grams are out of place"),
        ("-0.3\ta café", "-0.3\ta", "line 13: not a log probability, 2 word"),
        ("-0.6", "-0,6", "line 7: '-0,6' is not a log probability"),
        ("-0.6", "nan", "line 7: NaN"),
        ("a\t-99", "a\tinf", "line 8: NaN, or too large"),
    ],
)
def test_a_faulty_file_is_refused(file, old, new, message):
    file.write_text(SMALL.replace(old, new), encoding="utf-8")
    with pytest.raises(ClustlmError, match=rf"lm\.arpa.*{message}"):
        read_arpa(file)


def test_a_model_too_large_is_refused_from_its_header(file, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda device: 1e9)
    file.write_text("\\data\\\nngram 1=50000000\n\\1-grams:\nnot read\n\\end\\\n")
    with pytest.raises(ClustlmError, match=r"50,000,000 n-grams would take about 1\.5 GB"):
        read_arpa(file)


def test_a_closed_vocabulary_and_minus_99_give_no_nan(file):
    file.write_text(SMALL, encoding="utf-8")
    alone = read_arpa(file)
    assert log10_words(alone, ["new a"]) == pytest.approx([-100.3, -0.4, -0.4])
    assert alone.perplexity(["new a"]) == pytest.approx(10**0.4)

    text = corpus_of(["a a new café", "new a", "a a a"])
    model = mix([read_model(str(file), vocabulary=text.vocabulary), word_model(text)], text)
    for part in (model, model.components[0]):
        assert part.log_probs(text).isfinite().all()
        sums = part.distributions(text, torch.arange(len(text))).sum(1)
        assert sums.tolist() == pytest.approx([1] * len(text))


def test_a_spaced_word_has_no_arpa_form(file):
    with pytest.raises(ClustlmError, match="cannot hold the word 'New York'"):
        write_arpa(file, word_model(corpus_of([["New York", "a"]])))
    assert not any(file.parent.iterdir())


def test_classes_of_another_model_are_refused(file, tmp_path):
    file.write_text(SMALL, encoding="utf-8")
    (tmp_path / "classes").write_text("CLASS-1 0.5 b\n")
    with pytest.raises(ClustlmError, match="not those of the ARPA file"):
        read_model(str(file), str(tmp_path / "classes"))


def test_srilm_may_mix_words_and_classes(file, tmp_path):
    file.write_text(SMALL.replace("café", "DAY"))
    (tmp_path / "classes").write_text("DAY 0.75 monday\nDAY 0.25 friday\n")
    model = read_model(str(file), str(tmp_path / "classes"))
    monday, friday = model.score(["a monday", "a friday"])
    assert math.exp(monday - friday) == pytest.approx(3) and "DAY" not in model.vocabulary.words


def test_over_its_own_words_a_file_keeps_its_perplexity(file, toy):
    model = word_model(toy.train)
    write_arpa(file, model)
    read = read_model(str(file), vocabulary=toy.train.vocabulary)
    expected = perplexity_of(model.log_probs(toy.test), toy.test)
    assert perplexity_of(read.log_probs(toy.test), toy.test) == pytest.approx(expected, rel=1e-5)


def test_a_model_on_cuda_writes_the_same_file(file, tmp_path, pretend_cuda):
    sentences = toy_sentences(count=5)
    write_arpa(file, clustlm.train(sentences, device="cpu"))
    with pretend_cuda:
        model = clustlm.train(sentences, device="cuda")
        write_arpa(tmp_path / "cuda.arpa", model)
    assert (tmp_path / "cuda.arpa").read_text() == file.read_text()


class TestFileOverAnotherVocabulary(ModelSuite):
    """The file lacks some of the text's words, and has others."""

    @pytest.fixture
    def build(self, file):
        other = toy_sentences(count=6, seed=5) + [["the", "foreign", "word"]] * 4
        write_arpa(file, word_model(corpus_of(other)))
        return lambda data: read_model(str(file), None, data.train.vocabulary, data.train.device)
