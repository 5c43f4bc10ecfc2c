import math

import pytest
import torch

import clustlm
from clustlm.arpa import conversion
from clustlm.arpa.conversion import to_backoff
from clustlm.core import ABSENT, to_device
from clustlm.data.sentences import lines_of
from clustlm.methods.exports import Arpa
from clustlm.scoring.sampling import Sampler
from clustlm.scoring.windows import adapts
from tests.oracles import arpa
from tests.oracles.pruning import prob, words_of
from tests.support.cli import run, shell
from tests.support.outside import kenlm
from tests.support.saved_models import RUNS, kept
from tests.support.texts import toy_sentences, write_toy_text

TRAIN, TEST = toy_sentences(), toy_sentences(count=10, seed=4)
each_kind = pytest.mark.parametrize("kind", RUNS)


@each_kind
def test_every_static_model_becomes_a_file_that_kenlm_loads(kind, tmp_path):
    model, path = clustlm.load(kept(kind), device="cpu"), tmp_path / "lm.arpa"
    if kind in ("ensemble", "ali", "combined", "hashed"):
        with pytest.raises(clustlm.ClustlmError, match=r"adaptation=none|only the hashes"):
            clustlm.export(model, path)
        return
    found = clustlm.export(model, path, test=TEST, max_ngrams=3000)
    table, theirs = arpa.parse(path.read_text()), kenlm.Model(str(path))
    assert len(table) == found["ngrams"] <= 3000
    for history in [*table][1::11]:
        assert sum(prob(table, history, w) for w in words_of(table)) == pytest.approx(1, abs=1e-4)
    lines = map(" ".join, lines_of(clustlm.Corpus.from_sentences(TEST, model.vocabulary)))
    each = (scored for line in lines for scored in theirs.full_scores(line))
    scores = [score for score, _, oov in each if model.vocabulary.trains_unknown or not oov]
    assert 10 ** (-sum(scores) / len(scores)) == pytest.approx(found["perplexity"], rel=1e-4)
    assert found["model_perplexity"] == pytest.approx(model.perplexity(TEST))
    lost = 0.1 if kind == "maxent" else 0.05  # that model reads its whole sentence
    assert found["perplexity"] == pytest.approx(found["model_perplexity"], rel=lost)


@each_kind
def test_drawn_words_follow_the_models_distribution(kind):
    model, draws = clustlm.load(kept(kind), device="cpu"), 1500 if kind == "ensemble" else 20_000
    corpus = clustlm.Corpus.from_sentences(["the old"], model.vocabulary)
    expected = draws * model.distributions(corpus, torch.tensor([2]))[0]
    history = torch.tensor([*corpus.tokens[:2].flip(0).tolist(), 0, ABSENT], dtype=torch.int32)
    words = model.draw_after(history.repeat(draws, 1), Sampler(model, 0).dice)
    counts = torch.bincount(words, minlength=len(expected))
    assert ((counts - expected).abs() < 4 * expected.sqrt() + 2).all()


@pytest.mark.parametrize("method", ["class_word", "ensemble"])
@pytest.mark.slow
def test_the_gain_of_classes_reaches_the_file(tmp_path, method):
    train, classes = TRAIN[:150], clustlm.cluster(TRAIN, 6)
    keys = {"parts": ["classes", "skips"], "order": 3} if method == "ensemble" else {}
    model = clustlm.train(train, classes, method=method, dev=TRAIN[-200:], **keys)
    assert not adapts(model)
    word = clustlm.export(clustlm.train(train), tmp_path / "word.arpa", test=TEST)
    found = clustlm.export(model, tmp_path / "lm.arpa", test=TEST, max_ngrams=word["ngrams"])
    assert found["perplexity"] < 0.97 * word["perplexity"]


def test_compiling_gives_the_same_on_cuda(pretend_cuda):
    model, keys = clustlm.load(kept("class_word"), device="cpu"), Arpa(max_ngrams=200)
    expected = to_backoff(model, keys, 0).orders[1].probs
    with pretend_cuda:
        found = to_backoff(to_device(model, torch.device("cuda", 0)), keys, 0).orders[1].probs
        assert found.device.type == "cuda"
        found = found.cpu()
    torch.testing.assert_close(found, expected)


@pytest.fixture
def two_files(tmp_path):
    """A trigram and a bigram, each with words that the other lacks."""
    clustlm.export(clustlm.train(["red boat", "red red coat", "a boat"]), tmp_path / "a.arpa")
    clustlm.export(clustlm.train(["blue boat", "a blue sky"], order=2), tmp_path / "b.arpa")
    (tmp_path / "dev.txt").write_text("a blue sky\nblue boat\nred boat\n")
    return [tmp_path / name for name in ("a.arpa", "b.arpa", "dev.txt")]


def test_files_of_other_orders_and_words_mix_with_given_weights(two_files):
    table = arpa.parse(shell("arpa", *two_files[:2], "--weights", "0.7,0.3"))
    a, b = (arpa.parse(path.read_text()) for path in two_files[:2])
    assert table.keys() == a.keys() | b.keys()
    expected = 0.7 * prob(a, ("<s>",), "a") + 0.3 * prob(b, ("<s>",), "a")
    assert prob(table, ("<s>",), "a") == pytest.approx(expected, rel=1e-4)
    for history in table:
        assert sum(prob(table, history, w) for w in words_of(table)) == pytest.approx(1, abs=1e-4)


def test_both_doors_tune_one_mixture_with_no_training_text(two_files, tmp_path):
    a, b, dev = two_files
    parts = [f"+lm@lm.components.{p.stem}=file lm.components.{p.stem}.path={p}" for p in (a, b)]
    keys = [f"data.dev={dev}", f"data.test={dev}", "lm=mixture", *" ".join(parts).split()]
    metrics = run(tmp_path / "run", "data=text", *keys, "export=arpa")
    assert shell("arpa", a, b, "--dev", dev) == (tmp_path / "run" / "lm.arpa").read_text()
    assert metrics["test_perplexity"] < min(metrics["perplexity"][name] for name in "ab")


@pytest.mark.parametrize("lm", ["word", "class_word", "hierarchical"])
@pytest.mark.slow
def test_refit_puts_all_the_text_in_the_model(tmp_path, toy_file, lm):
    keys = [f"data.train={toy_file}", "clusterer.num_classes=6", f"lm={lm}", "export=arpa"]
    plain, refitted = (run(tmp_path / flag, *keys, f"refit={flag}") for flag in ("false", "true"))
    assert "is not in the model: refit=true" in (tmp_path / "false" / "report.md").read_text()
    assert math.isclose(refitted["test_perplexity"], plain["test_perplexity"])
    assert int(clustlm.load(tmp_path / "false").vocabulary.counts[0]) < len(TRAIN)
    assert int(clustlm.load(tmp_path / "true").vocabulary.counts[0]) == len(TRAIN)
    if lm == "word":
        assert clustlm.load(tmp_path / "true").score(TEST) == clustlm.train(TRAIN).score(TEST)


def test_scores_give_each_sentences_line(tmp_path):
    (tmp_path / "in.txt").write_text("the ship\n\n\nthe cow\n")
    keys = ["lm=file", f"lm.path={kept('class_word')}", f"data.test={tmp_path / 'in.txt'}"]
    run(tmp_path / "run", "data=text", *keys, "export=scores")
    rows = (tmp_path / "run" / "scores.tsv").read_text().splitlines()
    assert [row.split("\t")[3] for row in rows] == ["1", "4"]


def test_matching_moves_the_bigrams_towards_what_the_model_gives_after_two_words(
    toy, monkeypatch, tmp_path
):
    """The file lists few trigrams, so most words are predicted by its bigrams."""
    model = clustlm.train(toy.train, clustlm.cluster(toy.train, 8), method="class")
    text = [s for batch in model.sampler(1).sentences(4000, 100) for s in batch]
    monkeypatch.setattr("clustlm.arpa.conversion.LEAST_DRAWS", 200_000)
    repeated = conversion._repeated_ngrams
    monkeypatch.setattr(
        conversion, "_repeated_ngrams", lambda text, size, _: repeated(text, size, 2)
    )
    matched = clustlm.export(model, tmp_path / "a.arpa", test=text, order=3)
    monkeypatch.setattr(conversion, "matched", lambda trie, *_: trie)
    plain = clustlm.export(model, tmp_path / "b.arpa", test=text, order=3)
    assert matched["model_perplexity"] < matched["perplexity"] < 0.995 * plain["perplexity"]


@pytest.mark.slow
def test_a_refitted_file_is_judged_only_on_text_that_it_has_not_seen(toy_file, tmp_path):
    keys = [f"data.train={toy_file}", "clusterer.num_classes=6", "refit=true", "export=[arpa]"]
    assert "perplexity" not in run(tmp_path / "a", *keys)["arpa"]
    other = write_toy_text(tmp_path / "other", count=20, seed=4)
    found = run(tmp_path / "b", *keys, f"data.test={other}")["arpa"]
    assert 0 < found["gain_kept"] < 1.5 and found["perplexity"] > 1
