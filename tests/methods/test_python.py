"""What a user of Python may reasonably try, and what an earlier release promised."""

import importlib
import math
import re
import subprocess
import sys
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import pytest
import torch

import clustlm
from clustlm.lm.caches.past import given_text
from clustlm.lm.fitting.refit import refit, tuned
from clustlm.methods.build import resolve
from clustlm.methods.table import TABLE, row_of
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


def test_a_refitted_mixture_keeps_its_tuned_weights(toy_file, tmp_path):
    keys = [f"data.train={toy_file}", "clusterer.num_classes=5"]
    run(tmp_path / "tuned", *keys)
    run(tmp_path / "refitted", *keys, "refit=true")
    tuned, refitted = (clustlm.load(tmp_path / name) for name in ("tuned", "refitted"))
    assert refitted.vocabulary.counts.sum() > tuned.vocabulary.counts.sum()
    assert torch.equal(refitted.weights, tuned.weights) and tuned.weights.min() > 0.01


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
def test_a_moved_module_has_every_function_and_class_of_its_new_homes(old):
    module = importlib.import_module(f"clustlm.{old}")
    for home in (importlib.import_module(f"clustlm.{name}") for name in MOVED[old]):
        own = {k: v for k, v in vars(home).items() if getattr(v, "__module__", 0) == home.__name__}
        public = [name for name in own if name[0] != "_"]
        assert public and all(getattr(module, name) is own[name] for name in public)


@pytest.mark.parametrize(
    "line", Path(__file__).with_name("released_targets.txt").read_text().splitlines()
)
def test_every_released_target_names_its_option(line):
    group, option, target = line.split()
    assert row_of({"_target_": target}).target == TABLE[group][option].target
    assert callable(resolve({"_target_": target}))


@pytest.mark.slow
def test_a_users_program_is_type_checked(tmp_path):
    program = [
        "from pathlib import Path",
        "import clustlm",
        "classes: clustlm.Partition = clustlm.cluster(clustlm.read('a.txt'), 5)",
        "model = clustlm.train(Path('a.txt'), classes, dev=['a b'], order=2)",
        "total: float = sum(clustlm.load('m').score([['a', 'b']])) + model.perplexity('a b')",
        "clustlm.adapt(model, [['a b']]).given('a')",
        "wrong: str = model.score(['a'])",
        "clustlm.train(3)",
        "clustlm.tran(['a'])",
        *(f"reveal_type(clustlm.{name})" for name in clustlm.__all__),
    ]
    (tmp_path / "user.py").write_text("\n".join(program))
    command = [sys.executable, "-m", "mypy", str(tmp_path / "user.py")]
    root = Path(clustlm.__file__).parent.parent
    said = subprocess.run(command, capture_output=True, text=True, cwd=root, check=False).stdout
    assert re.findall(r":(\d+): error", said) == ["7", "8", "9"], said
    assert said.count('Revealed type is "def ') == len(clustlm.__all__)


def test_a_released_target_still_runs(toy_file, tmp_path):
    common = [f"data.train={toy_file}", "clusterer=tags", "data.tagger=en", "lm=soft_class_word"]
    old = run(tmp_path / "old", *common, "lm._target_=clustlm.lm.soft_class.soft_class_word_model")
    assert old["test_perplexity"] == run(tmp_path / "new", *common)["test_perplexity"]


def test_a_dict_of_classes_gives_one_model_on_any_device(toy_file, pretend_cuda):
    text = clustlm.read(toy_file, dev=toy_file, max_words=12, device="cpu")
    classes = {word: len(word) % 3 for word in [*toy_file.read_text().split(), "zorbia"]}
    here = clustlm.train(text, classes)
    with pretend_cuda:
        there = clustlm.train(text, classes, device="cuda")
        assert there.vocabulary.words == here.vocabulary.words
        assert there.weights.tolist() == pytest.approx(here.weights.tolist())
    assert "zorbia" in here.vocabulary.words and len(here.vocabulary) < 16
