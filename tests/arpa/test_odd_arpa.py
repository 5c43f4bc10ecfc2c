"""ARPA files that KenLM or SRILM loads although they are odd, and SRILM's class models."""

import math
from itertools import product

import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm import Corpus
from clustlm.adapters import kenlm as stand_in
from tests.oracles import arpa as slow
from tests.support.cli import run
from tests.support.outside import kenlm

LN_10 = math.log(10)
UNIGRAMS = [
    "-2\t<unk>\t0",
    "-99\t<s>\t-0.3",
    "-0.7\t</s>\t0",
    "-0.6\tred\t-0.2",
    "-0.8\tboat\t-0.1",
]
BIGRAMS = ["-0.3\t<s> red", "-0.2\tred boat"]


def arpa(folder, unigrams, bigrams, declared=None):
    head = f"\\data\\\nngram 1={len(unigrams)}\nngram 2={declared or len(bigrams)}\n"
    lines = [head, "\\1-grams:", *unigrams, "", "\\2-grams:", *bigrams, "", "\\end\\\n"]
    (folder / "lm.arpa").write_text("\n".join(lines))
    return folder / "lm.arpa"


@pytest.mark.parametrize(
    ("unigrams", "bigrams"),
    [
        (["-0.1\t</s>\t0"], []),
        (["-0.1\tred\t-0.9"], []),
        ([], ["-0.9\tred boat"]),
        (["-1\ta\vb\t0", "-1\tc\fd\t0"], ["-0.5\tred a\vb"]),
        (["-1\t10\xa0000\t0"], []),
    ],
)
def test_scores_are_kenlms(unigrams, bigrams, tmp_path):
    path = arpa(tmp_path, UNIGRAMS + unigrams, BIGRAMS + bigrams)
    text, judge = (
        ["red boat", "boat red red", "red 10\xa0000" if "\xa0" in "".join(unigrams) else "x"],
        kenlm.Model(str(path)),
    )
    found = [score / LN_10 for score in clustlm.load(path).score(text)]
    assert found == pytest.approx([*map(judge.score, text)], abs=1e-5)


def test_what_only_srilm_loads_is_loaded_with_a_warning(tmp_path, caplog):
    model = clustlm.load(arpa(tmp_path, UNIGRAMS, [*BIGRAMS, "## a note", "-0.5\tred kite"], 7))
    assert model.score(["red kite"])[0] / LN_10 == pytest.approx(-0.3 - 0.5 - 0.7)
    assert "declares 7 2-grams" in caplog.text and "'kite'" in caplog.text


@pytest.mark.parametrize("line", ["<s> red boat </s>", "red <s> red", "<s> <s> boat"])
@pytest.mark.parametrize("has_start", [False, True])
def test_a_written_start_scores_as_in_kenlm(line, has_start, tmp_path):
    path = str(arpa(tmp_path, [own.replace("-99", "0") for own in UNIGRAMS], BIGRAMS))
    expected = kenlm.Model(path).score(line, has_start, False)
    assert stand_in.Model(path).score(line, has_start, False) == pytest.approx(expected, abs=1e-5)


def test_kaldis_spelling_of_the_unknown_word_is_written_back(tmp_path):
    model = clustlm.load(arpa(tmp_path, [own.replace("unk", "UNK") for own in UNIGRAMS], BIGRAMS))
    clustlm.export([model], path := tmp_path / "out.arpa", prune=1e-9)
    assert "\t<UNK>" in path.read_text() and "<unk>" not in path.read_text()


def test_its_weight_decides_how_likely_an_added_word_is(tmp_path):
    trained = clustlm.load(arpa(tmp_path, UNIGRAMS, [*BIGRAMS, "-0.5\tred <unk>"]))
    extra = clustlm.load(arpa(tmp_path, ["-99\t<s>", "-0.30103\t</s>", "-0.30103\tzorbit"], []))
    clustlm.export([trained, extra], path := tmp_path / "out.arpa", weights=[0.999, 0.001])
    assert 10 ** slow.parse(path.read_text())["zorbit",][0] == pytest.approx(0.0005, rel=1e-3)


WORDS = ["<s>", "</s>", "<unk>", "a", "b"]
LINES = st.tuples(
    st.lists(st.sampled_from(WORDS), min_size=2, max_size=4).map(tuple),
    st.sampled_from([-0.1, -0.7, -2.0]),
    st.sampled_from([0, 0, -0.2, 0.3]),
)


@given(st.lists(LINES, max_size=40))
def test_any_lines_score_as_listed_whatever_is_missing_or_repeated(tmp_path_factory, lines):
    lines = [((word,), -1.0, -0.1 * n) for n, word in enumerate(WORDS)] + lines
    text = "\\data\\\n"
    sections = {n: [line for line in lines if len(line[0]) == n] for n in range(1, 5)}
    text += "".join(f"ngram {n}={len(own)}\n" for n, own in sections.items())
    for n, own in sections.items():
        text += f"\\{n}-grams:\n" + "".join(f"{p} {' '.join(w)} {b}\n" for w, p, b in own)
    (path := tmp_path_factory.getbasetemp() / "any.arpa").write_text(text + "\\end\\\n")
    table = {("x",) * 4: (0, 0)} | {words: (p, b) for words, p, b in reversed(lines)}
    sentences = [own for n in range(4) for own in product(WORDS[2:], repeat=n)]
    expected = [LN_10 * sum(slow.log10_probs(table, own)) for own in sentences]
    assert clustlm.load(path).score(sentences) == pytest.approx(expected)


def test_a_word_may_first_come_in_a_trigram(tmp_path, caplog):
    text = arpa(tmp_path, UNIGRAMS, BIGRAMS).read_text().replace("\n\n", "\nngram 3=2\n", 1)
    trigrams = "\\3-grams:\n" + "-0.5\t<s> red kite\n" * 2
    (path := tmp_path / "lm.arpa").write_text(text.replace("\\end", trigrams + "\\end"))
    assert clustlm.load(path).score(["red kite"])[0] / LN_10 == pytest.approx(-0.3 - 0.5 - 0.7)
    assert "such as 'kite'" in caplog.text and "such as '<s> red kite'" in caplog.text


def test_zeroprobs_are_counted_and_left_out(tmp_path):
    half = -math.log10(2)
    path = arpa(
        tmp_path, ["-99\t<s>", f"{half}\t</s>", f"{half}\tred", "-99\tblue"], [f"{half}\t<s> red"]
    )
    (text := tmp_path / "text").write_text("red red\nred blue red\n")
    found = run(tmp_path / "run", "lm=file", f"lm.path={path}", f"data.test={text}")
    assert found["zeroprobs"] == 1 and found["test_perplexity"] == pytest.approx(2)
    assert clustlm.load(path).perplexity(text) == pytest.approx(2)


RULES = [
    ("C", 0.5, "red"),
    ("C", 0.2, "dark red"),
    ("C", 0.1, "dark"),
    ("D", 0.4, "red"),
    ("D", 0.3, "red red boat"),
]


@pytest.fixture
def expanded(tmp_path):
    unigrams = [*UNIGRAMS, "-0.5\tC\t-0.1", "-0.9\tD\t-0.4"]
    path = arpa(tmp_path, unigrams, [*BIGRAMS, "-0.2\t<s> C", "-0.4\tC D", "-0.1\tD </s>"])
    (tmp_path / "classes").write_text("".join(f"{c} {p} {words}\n" for c, p, words in RULES))
    return clustlm.load(path, classes=tmp_path / "classes"), kenlm.Model(str(path))


def parses(words):
    """Each way to spell `words` in classes and plain words, with the probability of its strings."""
    if not words:
        yield [], 1.0
    for symbol, prob, string in [*RULES, ("red", 1, "red"), ("boat", 1, "boat")] if words else []:
        if list(words[: len(string.split())]) == string.split():
            for rest, other in parses(words[len(string.split()) :]):
                yield [symbol, *rest], prob * other


def test_a_class_model_sums_over_all_parses_with_the_files_own_probabilities(expanded, caplog):
    model, judge = expanded
    text = [s for n in range(5) for s in product(["red", "dark", "boat"], repeat=n)]
    expected = [sum(10 ** judge.score(" ".join(c)) * p for c, p in parses(s)) for s in text]
    assert [*map(math.exp, model.score(text))] == pytest.approx(expected, rel=1e-5)
    assert "sum to 0.8" in caplog.get_records("setup")[0].getMessage()


def test_its_calls_agree_and_it_can_be_saved_and_stepped(expanded, tmp_path):
    clustlm.save(expanded[0], tmp_path / "saved")
    model, text = clustlm.load(tmp_path / "saved"), ["dark red red boat", "red kite red red"]
    corpus = Corpus.from_sentences(text, model.vocabulary)
    table = model.distributions(corpus, positions := torch.arange(len(corpus)))
    assert torch.allclose(table[positions, corpus.tokens].log(), expanded[0].log_probs(corpus))
    scorer, total = clustlm.Scorer(model), 0.0
    states = scorer.start(1)
    for word in corpus.tokens[:5]:
        log_prob, states = scorer.step(states, word[None].long())
        total += float(log_prob)
    assert total == pytest.approx(model.score(text)[0])
