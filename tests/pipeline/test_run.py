"""Whole runs from the command line."""

import os
import subprocess
import sys

import pytest
import torch

import clustlm
from tests.support.cli import process, refusal, run


@pytest.fixture
def small(toy_file):
    return ["data=text", f"data.train={toy_file}", "clusterer.num_classes=8"]


def test_a_run_leaves_what_the_contract_names(tmp_path, small, capsys):
    metrics = run(tmp_path, *small, "plots=true")
    assert list(metrics["perplexity"]) == ["class", "word", "class+word"]
    assert (
        metrics["test_perplexity"]
        == metrics["perplexity"]["class+word"]
        < metrics["perplexity"]["word"]
    )
    assert 0 < metrics["oov_rate"] < 0.05
    assert metrics["clustering"].keys() >= {"classes", "criterion", "train_perplexity", "seconds"}
    classes = dict(line.split("\t") for line in (tmp_path / "classes.tsv").read_text().splitlines())
    assert len(set(classes.values())) == 8 and not {"<s>", "</s>", "<unk>"} & classes.keys()
    report = (tmp_path / "report.md").read_text()
    assert "Class + Word" in report and "left out of every perplexity" in report
    assert all((tmp_path / part.partition(")")[0]).exists() for part in report.split("](")[1:])
    assert "](plots/" in report and clustlm.load(tmp_path / "model").name == "class+word"
    printed = capsys.readouterr().out
    assert "Sample classes" in printed and "tensorboard --logdir" in printed


def test_clustering_alone_holds_nothing_out(tmp_path, small, toy_file):
    metrics = run(tmp_path, *small, "lm=none")
    listed = [line.split("\t")[0] for line in (tmp_path / "classes.tsv").read_text().splitlines()]
    assert sorted(listed) == sorted(set(toy_file.read_text().split()))
    assert "test_perplexity" not in metrics


@pytest.mark.parametrize("choice", ["+experiment=kneser_ney_lo", "clusterer.anneal_sweeps=6"])
@pytest.mark.slow
def test_cuda_gives_the_results_of_the_torch_engine(tmp_path, small, choice, pretend_cuda):
    on_cpu = run(tmp_path / "cpu", choice, *small, "device=cpu", "clusterer.engine=torch")
    if torch.cuda.is_available():
        real = run(tmp_path / "real", choice, *small, "device=cuda")
        assert real["test_perplexity"] == pytest.approx(on_cpu["test_perplexity"], rel=0.05)
    with pretend_cuda:
        on_cuda = run(tmp_path / "cuda", choice, *small, "device=cuda")
    assert pretend_cuda.waits.total() > 100
    assert on_cuda["perplexity"] == pytest.approx(on_cpu["perplexity"])
    assert (tmp_path / "cuda/classes.tsv").read_text() == (tmp_path / "cpu/classes.tsv").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["data.train=absent.txt"], ["absent.txt", "no such file"]),
        (["clusterer.num_classes=900"], ["900", "distinct words", "clusterer.num_classes"]),
        (["clusterer.num_clases=3"], ["Unknown key", "clusterer.num_classes"]),
        (["+clusterer.num_clases=3"], ["Unknown key", "clusterer.num_classes"]),
        (["clusterer=null"], ["clusterer needs an option", "none"]),
        (["+typo=3"], ["Unknown key typo"]),
        (["typo=3"], ["Unknown key typo"]),
        (["+clusterer.order=3"], ["Unknown key clusterer.order"]),
        (["clusterer.num_classes=many"], ["many", "int"]),
        (["clusterer.num_classes=0"], ["at least 1"]),
        (["clusterer.num_classes=3,4"], ["-m"]),
        (["lm.smoothing=good"], ["witten_bell"]),
        (["lm=neural"], ["lm=neural", "class_word"]),
        (["experiment=kneser_ney_lo"], ["+experiment"]),
        (["+experiment=absent"], ["kneser_ney_lo"]),
        (["lm=class_word_pos"], ["tags", "data.tagger"]),
        (["device=tpu"], ["cuda:N"]),
        (["nonsense"], ["key=value"]),
    ],
)
def test_bad_settings_get_one_line(tmp_path, small, arguments, words):
    message = refusal(tmp_path, *small, *arguments)
    assert all(word in message for word in words), message


def test_steps_that_do_not_fit_are_refused(tmp_path, small):
    assert "Choose a clusterer" in refusal(tmp_path, *small[:2], "clusterer=none")
    assert "needs a model" in refusal(tmp_path, *small, "lm=none", "adaptation=cache")
    assert "data.train" in refusal(tmp_path, "data=text")
    (tmp_path / "empty.txt").write_text("\n")
    assert "empty.txt: holds no words" in refusal(
        tmp_path, "data=text", f"data.train={tmp_path}/empty.txt"
    )


def test_a_missing_gpu_ends_the_process_in_one_line(tmp_path):
    done = process("device=cuda", cwd=tmp_path, env={**os.environ, "CUDA_VISIBLE_DEVICES": ""})
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "device=cpu" in done.stderr


def test_an_experiments_keys_yield_to_another_option(tmp_path, small):
    metrics = run(tmp_path, "+experiment=kneser_ney_ml", *small[:2], "clusterer=tags", "lm=class")
    assert list(metrics["perplexity"]) == ["class"]


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["--help"], ["torch"]),
        (["+typo=1"], ["torch"]),
        (["lm=none"], ["matplotlib", "HanTa", "pooch"]),
        (["lm=none", "clusterer.engine=torch"], ["numba"]),
    ],
)
@pytest.mark.slow
def test_nothing_unused_is_imported(tmp_path, small, arguments, unused):
    program = (
        "import atexit, sys; from clustlm.run import main;"
        "atexit.register(lambda: print('\\nimported', *sys.modules)); main()"
    )
    command = [sys.executable, "-c", program, *small, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    imported = set(done.stdout.splitlines()[-1].split())
    assert done.returncode == (arguments == ["+typo=1"]) and "hydra" in imported
    assert not imported & set(unused)


def test_a_users_own_experiment_criterion_and_model(tmp_path, small, monkeypatch):
    (tmp_path / "my_parts.py").write_text(
        """
import math, torch, clustlm

class Scaled(clustlm.Criterion):
    def __init__(self, scale):
        self.scale = scale
    def cell(self, n):
        return self.scale * torch.xlogy(n, n)
    margin = cell

class Uniform(clustlm.LanguageModel):
    def __init__(self, vocabulary, name):
        self.vocabulary, self.name = vocabulary, name
    def log_probs(self, corpus):
        return torch.full((len(corpus),), -math.log(len(self.vocabulary)))
    def distributions(self, corpus, positions):
        return torch.full((len(positions), len(self.vocabulary)), 1 / len(self.vocabulary))
"""
    )
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text(
        """# @package _global_
clusterer:
  anneal_sweeps: 0
  criterion: {_target_: my_parts.Scaled, scale: 0.5}
lm: {_target_: my_parts.Uniform, name: flat}
"""
    )
    monkeypatch.chdir(tmp_path)
    metrics = run(tmp_path / "mine", "+experiment=mine", *small)
    plain = run(tmp_path / "plain", *small, "clusterer.anneal_sweeps=0", "clusterer.engine=torch")
    assert metrics["perplexity"] == {"flat": pytest.approx(metrics["vocabulary_size"])}
    half = plain["clustering"]["criterion"] / 2
    assert metrics["clustering"]["criterion"] == pytest.approx(half, rel=1e-3)
    assert "Unknown key lm.nam" in refusal(
        tmp_path / "bad", "+experiment=mine", *small, "+lm.nam=x"
    )


@pytest.mark.slow
def test_leaving_one_out_on_brown_stands_beside_the_paper(tmp_path, data_dir):
    metrics = run(tmp_path, "+experiment=kneser_ney_lo", "data=brown")
    rows, clustering = metrics["perplexity"], metrics["clustering"]
    assert 400 <= clustering["classes"] <= 650
    assert clustering["criterion"] >= -11_419_793 * 1.0001  # word-by-word exchange reaches this
    assert rows["word"] == pytest.approx(502.4, abs=0.1)
    assert rows["class"] < 0.90 * rows["word"]
    assert rows["class+word+pos"] < rows["class+word"] < 0.83 * rows["word"]
