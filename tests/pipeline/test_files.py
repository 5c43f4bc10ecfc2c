"""Users' own files in, and their tools' files out, from the command line."""

import gzip
import math
import shutil

import pytest

import clustlm
from clustlm.core import memory
from clustlm.pipeline.job import Job
from tests.support.cli import refusal, run
from tests.support.hard_words import HARD_WORDS, hard_sentences, write_sentences
from tests.support.texts import toy_sentences, write_toy_text

QUICK = ["clusterer.num_classes=6", "clusterer.anneal_sweeps=0"]
CLASS_FILES = ["tsv", "mkcls", "mkcls.cats", "clustercat", "paths", "srilm"]


def text(path):
    return ["data=text", f"data.train={path}"]


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    """The arguments, folder and metrics of a run on hard words that has exported everything."""
    folder = tmp_path_factory.mktemp("hard")
    train = write_sentences(folder / "train.txt", hard_sentences())
    test = write_sentences(folder / "test.txt", [*hard_sentences(20, seed=1), ["7", "unseen"]])
    data = [*text(train), f"data.dev={test}", f"data.test={test}"]
    exports = "export=[arpa,srilm,mkcls,clustercat,paths,counts]"
    return data, folder / "run", run(folder / "run", *data, *QUICK, "lm=class", exports)


@pytest.fixture
def untrained(monkeypatch):
    """Fails the test if a run gets as far as its long work."""
    monkeypatch.setattr(Job, "cluster", lambda *_, **__: pytest.fail("the work has started"))


@pytest.mark.parametrize("name", [*(f"classes.{layout}" for layout in CLASS_FILES), "."])
@pytest.mark.slow
def test_exported_classes_give_the_same_model(tmp_path, hard, name):
    data, folder, metrics = hard
    again = run(tmp_path, *data, "clusterer=file", f"clusterer.path={folder / name}", "lm=class")
    assert (tmp_path / "classes.tsv").read_bytes() == (folder / "classes.tsv").read_bytes()
    assert again["clustering"]["criterion"] == pytest.approx(metrics["clustering"]["criterion"])
    assert again["test_perplexity"] == pytest.approx(metrics["test_perplexity"], rel=0.01)


def test_given_classes_start_a_search(tmp_path, hard):
    data, folder, metrics = hard
    start = f"clusterer.start={folder / 'classes.paths'}"
    again = run(tmp_path, *data, *QUICK, start, "clusterer.max_sweeps=1", "lm=none")
    assert again["clustering"]["criterion"] >= metrics["clustering"]["criterion"] - 1e-6


@pytest.mark.parametrize("files", [{"path": "."}, {"path": "lm.arpa", "classes": "lm.classes"}])
def test_a_perplexity_is_the_same_from_a_file(tmp_path, hard, files):
    data, folder, metrics = hard
    model = ["lm=file", *(f"lm.{key}={folder / name}" for key, name in files.items())]
    again = run(tmp_path, "data=text", data[-1], *model)
    assert again["test_perplexity"] == pytest.approx(metrics["test_perplexity"], rel=1e-5)
    assert again["oov_rate"] == metrics["oov_rate"] > 0


def test_a_model_file_scores_new_text_by_sentence_and_by_word(tmp_path, hard):
    data, folder, _ = hard
    run(tmp_path, "data=text", data[-1], "lm=file", f"lm.path={folder}", "export=[scores]")
    rows = [line.split("\t") for line in (tmp_path / "scores.tsv").read_text().splitlines()]
    sentences, model = [*hard_sentences(20, seed=1), ["7", "unseen"]], clustlm.load(folder)
    totals = [float(total) * math.log(10) for total, *_ in rows]
    assert totals == pytest.approx(model.score(sentences), abs=1e-4)
    assert rows[-1][1] == "7 <unk> </s>"
    by_word = [float(score) * math.log(10) for score in rows[-1][2].split()]
    assert by_word == pytest.approx(model.score_words(sentences)[-1], abs=1e-5)


def test_hard_words_stay_words(hard):
    _, folder, _ = hard
    lines = (folder / "classes.tsv").read_text("utf-8").splitlines()
    assert sorted(line.split("\t")[0] for line in lines) == sorted(HARD_WORDS)


def test_another_tools_model_mixes_and_adapts(tmp_path, toy_file):
    other = write_toy_text(tmp_path / "other.txt", count=20, seed=3)
    run(tmp_path / "a", *text(other), "clusterer=none", "lm=word", "export=[arpa]")
    arpa, common = tmp_path / "a" / "lm.arpa", [*text(toy_file), "clusterer=none"]
    parts = ["+lm@lm.components.ours=word", "+lm@lm.components.theirs=file"]
    mixed = run(tmp_path / "b", *common, "lm=mixture", *parts, f"lm.components.theirs.path={arpa}")
    rows = mixed["perplexity"]
    assert rows["ours+theirs"] < rows["ours"] < rows["theirs"]
    adapted = run(tmp_path / "c", *common, "lm=file", f"lm.path={arpa}", "adaptation=cache")
    assert adapted["perplexity"]["static"] == pytest.approx(rows["theirs"])
    assert adapted["test_perplexity"] < rows["theirs"]


SENTENCES = toy_sentences(count=10)
AWKWARD = {
    "one line": [[word for sentence in SENTENCES * 3 for word in sentence]],
    "one line of 40 words": [[word for sentence in SENTENCES for word in sentence][:40]],
    "each line five times": [sentence for sentence in SENTENCES for _ in range(5)],
    "a word a line": [[word] for sentence in SENTENCES for word in sentence],
    "class ids": [[str(len(word)) for word in sentence] for sentence in SENTENCES],
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.slow
def test_awkward_corpora_run_to_the_end(tmp_path, name):
    train = write_sentences(tmp_path / "train.txt", AWKWARD[name])
    metrics = run(tmp_path / "run", *text(train), *QUICK, "lm.order=4")
    assert 1 < metrics["test_perplexity"] < 50
    given = ["clusterer=file", f"clusterer.path={tmp_path / 'run/classes.tsv'}", "lm.order=4"]
    again = run(tmp_path / "again", *text(train), *given)
    assert again["clustering"]["criterion"] == pytest.approx(metrics["clustering"]["criterion"])


def test_one_short_line_can_be_clustered(tmp_path):
    arguments = [*text(write_sentences(tmp_path / "line", ["abac"])), "clusterer.num_classes=2"]
    assert "lm=none" in refusal(tmp_path, *arguments)
    run(tmp_path, *arguments, "lm=none")
    assert (tmp_path / "classes.tsv").read_text() == "a\t1\nb\t2\nc\t2\n"


@pytest.mark.parametrize(
    "name", ["my text, v=2 (é) [語] {it's}.txt", "[a,b]", "1e3", "${oc.env:HOME}", "~", "~/in home"]
)
def test_paths_work_unquoted(tmp_path, toy_file, name, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(toy_file, name.removeprefix("~/"))
    folder = tmp_path / "out, n=1 (é) [語]"
    assert run(folder, *text(name), *QUICK, "lm=none")["clustering"]["classes"] == 6


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("classes.tsv", ["clusterer=file", "clusterer.path=FOLDER/classes.tsv"]),
        ("classes.mkcls", ["clusterer.start=FOLDER/classes.mkcls", "export=[mkcls]"]),
        ("model/model.json", ["clusterer=file", "clusterer.path=FOLDER"]),
        ("lm.arpa", ["lm=file", "lm.path=FOLDER/lm.arpa", "export=[arpa]"]),
        ("report.md", ["data.train=FOLDER/report.md"]),
        ("report.md", ["data.train=FOLDER"]),
        ("clustlm.log", ["data.train=FOLDER/../link"]),
    ],
)
def test_an_input_is_never_overwritten(tmp_path, hard, name, arguments):
    data, original, _ = hard
    folder = shutil.copytree(original, tmp_path / "run")
    (folder / "metrics.json").unlink()
    (tmp_path / "link").symlink_to(folder / name)
    message = refusal(folder, *data, *(part.replace("FOLDER", str(folder)) for part in arguments))
    assert "would write over it" in message
    assert (folder / name).read_bytes() == (original / name).read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["export=[arpa]", "lm=ensemble"], "lm.parts=[hierarchical,classes,skips]"),
        (["refit=true", "adaptation=cache"], "cannot be refitted"),
        (["export=[arpa]", "lm=word", "adaptation=cache"], "no ARPA form"),
        (["export=[mkcls]", "lm=word", "clusterer=none"], "needs word classes"),
        (["export=[scores]", "lm=none"], "needs a model"),
        (["export=[kaldi]"], "Choose from arpa"),
        (["lm.order=65"], "at most 64"),
        (["data=counts"], "Add lm=none"),
    ],
)
def test_what_cannot_be_done_is_refused_first(tmp_path, toy_file, untrained, arguments, words):
    assert words in refusal(tmp_path, *text(toy_file), *arguments)


@pytest.mark.parametrize(
    "cut",
    [
        lambda data: data[:-20],
        lambda data: gzip.compress(data[:-20]),
        lambda data: gzip.compress(data + b"\n" * 3_000_000)[:-20],
    ],
)
def test_a_model_file_that_is_cut_short_is_refused_first(tmp_path, hard, untrained, cut):
    data, folder, _ = hard
    (tmp_path / "cut").write_bytes(cut((folder / "lm.arpa").read_bytes()))
    parts = ["lm=mixture", "+lm@lm.components.a=class", "+lm@lm.components.b=file"]
    assert "cut short" in refusal(tmp_path, *data, *parts, f"lm.components.b.path={tmp_path}/cut")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["clusterer.num_classes=150", "lm=none"], "fewer classes"),
        ([*QUICK, "lm=class_word_pos", "data.tagger=en", "lm.order=9"], "9-gram"),
    ],
)
def test_memory_is_estimated_first(tmp_path, toy_file, untrained, monkeypatch, arguments, words):
    monkeypatch.setattr(memory, "capacity", lambda device: 200_000)
    message = refusal(tmp_path, *text(toy_file), *arguments)
    assert "would take about" in message and words in message
