"""What a newcomer types first."""

import pytest

import clustlm
from tests.support.cli import process, refusal, run


def test_a_file_alone_chooses_its_reader(toy_file, tmp_path):
    common = [f"data.train={toy_file}", "clusterer=none", "lm=word"]
    named = run(tmp_path / "named", "data=text", *common)
    assert run(tmp_path / "alone", *common)["test_perplexity"] == named["test_perplexity"]


@pytest.mark.parametrize(
    ("typed", "reply"),
    [
        ("--train my.txt", "Write data.train=my.txt."),
        ("--num-classes=5", "Write clusterer.num_classes=5."),
        ("export=arpa,mkcls", "'export=[arpa,mkcls]'"),
        ("order=4", "lm.order="),
    ],
)
def test_a_wrong_spelling_gets_the_right_one(typed, reply, tmp_path):
    assert reply in refusal(tmp_path, *typed.split())


def test_the_version_is_ours():
    assert process("--version").stdout == f"clustlm {clustlm.__version__}\n"


@pytest.mark.slow
def test_unused_classes_and_the_built_in_corpus_are_pointed_out(toy_file, tmp_path):
    run(tmp_path / "a", f"data.train={toy_file}", "lm=word", "clusterer.num_classes=4")
    assert "Add clusterer=none" in (tmp_path / "a/clustlm.log").read_text()
    assert (tmp_path / "a/classes.tsv").exists()
    run(tmp_path / "b", "lm=file", f"lm.path={tmp_path / 'a'}")
    assert "built-in corpus" in (tmp_path / "b/clustlm.log").read_text()


def test_a_key_of_another_option_in_an_experiment_file_is_named(toy_file, tmp_path, monkeypatch):
    (tmp_path / "experiment").mkdir()
    lines = ["# @package _global_", "clusterer: {num_classes: 4, cooling: 0.5}", "lm: {levels: 2}"]
    (tmp_path / "experiment/mine.yaml").write_text("\n".join(lines))
    monkeypatch.chdir(tmp_path)
    run(tmp_path / "run", "+experiment=mine", f"data.train={toy_file}")
    log = (tmp_path / "run/clustlm.log").read_text()
    assert "Ignoring clusterer.cooling" in log and "Ignoring lm.levels" in log
