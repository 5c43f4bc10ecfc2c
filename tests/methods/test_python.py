"""What a user of Python may reasonably try, and what an earlier release promised."""

import importlib
import math
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import pytest
import torch

import clustlm
from clustlm.adaptation.past import given_text
from clustlm.lm.refit import refit, tuned
from clustlm.moved import MOVED
from tests.support.cli import run
from tests.support.texts import toy_sentences


@pytest.fixture(scope="module")
def classes():
    return clustlm.cluster(toy_sentences(), 5)


@pytest.fixture(scope="module")
def model(classes):
    return clustlm.train(toy_sentences(), classes)


def test_classes_are_a_mapping_of_the_training_words(classes):
    words = {word for sentence in toy_sentences() for word in sentence}
    assert isinstance(classes, Mapping) and set(classes) == words and len(classes) == len(words)
    assert "the" in classes and dict(classes)["the"] == classes["the"]
    assert not any(other in classes for other in ("zebra", "</s>", "<unk>", 1, None))
    assert classes["zebra"] == classes["<unk>"] and classes.get("zebra") is None
    with pytest.raises(KeyError):
        classes[0]


def test_a_path_is_a_file_and_a_str_is_text(toy_file, model):
    lines = toy_file.read_text().splitlines()
    assert clustlm.train(toy_file).score(lines) == clustlm.train(lines).score(lines)
    assert dict(clustlm.cluster(toy_file, 4)) == dict(clustlm.cluster(lines, 4))
    assert model.score(toy_file) == model.score(lines)
    for use in (clustlm.train, model.score, model.perplexity):
        with pytest.warns(UserWarning, match="give Path"):
            use(str(toy_file))


def test_save_points_to_export(model, tmp_path):
    with pytest.warns(UserWarning, match="use export"):
        clustlm.save(model, tmp_path / "w.arpa")
    assert clustlm.load(tmp_path / "w.arpa").score("the ship") == model.score("the ship")


@pytest.mark.parametrize(
    "call",
    [
        lambda model: clustlm.train(3),
        lambda model: clustlm.train([3]),
        lambda model: clustlm.train([[3]]),
        lambda model: clustlm.train(b"a b"),
        lambda model: clustlm.train(Path("missing.txt")),
        lambda model: clustlm.train(["a b"], 3),
        lambda model: clustlm.train(["a b"], method="class"),
        lambda model: clustlm.cluster(["a b"], 2, seed="x"),
        lambda model: clustlm.cluster(["a b"], 2, device=None),
        lambda model: clustlm.cluster(["a b"], method="none"),
        lambda model: clustlm.adapt("model", [["a b"]]),
        lambda model: clustlm.save("model", "folder"),
        lambda model: clustlm.save(model, None),
        lambda model: clustlm.export(model, "no.suffix"),
        lambda model: clustlm.export(model, "x.mkcls"),
        lambda model: clustlm.load(3),
        lambda model: model.score(None),
        lambda model: model.log_probs(["the ship"]),
    ],
)
def test_wrong_arguments_get_one_line(call, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(clustlm.ClustlmError, match=r"^[^\n]+$"):
        call(model)
    assert not list(tmp_path.iterdir())


def test_blank_lines_count_in_no_perplexity_but_get_a_score(toy_file, tmp_path):
    parts = [f"data.{part}={toy_file}" for part in ("train", "dev", "test")]
    metrics = run(tmp_path, *parts, "clusterer=none", "lm=word", "adaptation=cache")
    lines, model = toy_file.read_text().splitlines(), clustlm.load(tmp_path)
    assert "" in lines and len(model.score(lines)) == len(lines)
    assert model.perplexity(lines) == pytest.approx(metrics["test_perplexity"], rel=1e-9)


def test_live_composes_its_words():
    model, split = clustlm.train(["café au lait", "thé"]), unicodedata.normalize("NFD", "café")
    live = clustlm.Live(model)
    assert math.log(live.probability(split)) == pytest.approx(model.score_words("café")[0][0])
    live.feed(split)
    assert math.log(live.probability("au")) == pytest.approx(model.score_words("café au")[0][1])


def test_a_first_pass_stays_whole_in_another_vocabulary(toy):
    other = clustlm.Vocabulary.from_counts({"the": 1})
    past = given_text(toy.test, toy.dev, pool=True).on(other).past
    assert past.whole and past.text.vocabulary is other


def test_a_corpus_of_another_vocabulary_is_refused(model):
    corpus = clustlm.Corpus.from_sentences(["a b"], clustlm.train(["a b"]).vocabulary)
    for query in (model.log_probs, lambda text: model.distributions(text, torch.tensor([0]))):
        with pytest.raises(clustlm.ClustlmError, match="own vocabulary"):
            query(corpus)


def test_a_refit_tunes_once():
    trial, final = (
        (lambda: tuned("x", lambda: 1)),
        (lambda: [tuned("x", lambda: 2), tuned("y", lambda: 3)]),
    )
    assert refit(trial, final) == [1, 3] and final() == [2, 3]


@pytest.mark.parametrize("format", ["tsv", "mkcls", "clustercat", "paths", "srilm"])
def test_an_exported_class_file_loads_without_its_text(format, tmp_path):
    classes = clustlm.cluster(toy_sentences(), 5, method="brown")
    clustlm.export(classes, tmp_path / "classes", format)
    groups = [
        {frozenset(words) - {"<unk>"} for words in found.members().values()}
        for found in (classes, clustlm.load(tmp_path / "classes"))
    ]
    assert groups[0] == groups[1]


@pytest.mark.parametrize("old", MOVED)
def test_moved_modules_still_import(old):
    assert any(name[0] != "_" for name in vars(importlib.import_module(f"clustlm.{old}")))


def test_a_released_target_still_runs(toy_file, tmp_path):
    common = [f"data.train={toy_file}", "clusterer=tags", "data.tagger=en", "lm=soft_class_word"]
    old = run(tmp_path / "old", *common, "lm._target_=clustlm.lm.soft_class.soft_class_word_model")
    assert old["test_perplexity"] == run(tmp_path / "new", *common)["test_perplexity"]
