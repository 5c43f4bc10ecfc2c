"""Intervals of perplexities: their coverage by simulation, and every door to them."""

import json
import math

import pytest
import torch

import clustlm
from clustlm.evaluation.intervals import UNITS_FILE, compared, unit_sums, units_text
from clustlm.report.summary import JobOutcome, summarise
from tests.support.cli import run
from tests.support.texts import toy_sentences


@pytest.mark.parametrize(("documents", "sentences", "spread"), [(60, 4, 0.5), (1, 240, 0.0)])
@pytest.mark.slow
def test_the_intervals_cover_the_truth(documents, sentences, spread):
    """Each document shifts its words' scores alike, so words are far from independent."""
    vocabulary, generator = clustlm.train(["a"]).vocabulary, torch.Generator().manual_seed(0)
    text = clustlm.Corpus.from_documents([["a a a a"] * sentences] * documents, vocabulary)

    def noise():
        shifts = spread * torch.randn(documents, generator=generator)[text.document_of()]
        return (shifts + torch.randn(len(text), generator=generator)).double()

    covered = torch.zeros(2)
    for _ in range(trials := 400):
        first = noise() - 5
        found = compared([unit_sums(scores, text) for scores in (first, first + 0.1 + noise() / 9)])
        truths = (found[0].interval, math.exp(5)), (found[1].change_interval, math.expm1(-0.1))
        covered += torch.tensor([low < truth < high for (low, high), truth in truths])
    assert (covered / trials).tolist() == pytest.approx([0.95, 0.95], abs=0.035)


def test_python_and_a_run_give_the_same_intervals(tmp_path, toy_file):
    test = toy_sentences(count=5, seed=3)
    (path := tmp_path / "test.txt").write_text("".join(" ".join(line) + "\n" for line in test))
    keys = (f"data.train={toy_file}", f"data.test={path}", "clusterer=none", "lm=word")
    metrics = run(tmp_path / "a", *keys, "+compare.short.lm.order=1")
    run(tmp_path / "b", *keys, "lm.order=1")
    models = {name: clustlm.load(tmp_path / name) for name in "ab"}
    found = clustlm.compare(models, iter(test))
    assert found["a"].perplexity == pytest.approx(metrics["test_perplexity"])
    assert found["a"].interval == pytest.approx(metrics["test_perplexity_interval"])
    low, high = found["b"].change_interval
    assert 0 < low < found["b"].change < high
    assert f"{low:+.1%} to {high:+.1%}" in (tmp_path / "a/report.md").read_text()
    for wrong in ({}, [models["a"]], models | {"c": clustlm.train(["other words"])}):
        with pytest.raises(clustlm.ClustlmError):
            clustlm.compare(wrong, test)


def test_a_sweep_names_ties_variants_and_an_idle_seed(tmp_path):
    noise, jobs = torch.randn(3, 50, generator=torch.Generator().manual_seed(0)).double(), []
    for size, loss, row in zip((1, 2, 3), (500.0, 500.01, 505.0), noise, strict=True):
        sums = torch.stack([row - row.mean() - loss, row * 0 + 100], dim=1)
        metrics = {"dev_perplexity": math.exp(loss / 100), "compare": {"x": {"test_perplexity": 7}}}
        for seed in (0, 1):
            (folder := tmp_path / f"{size}-{seed}").mkdir()
            (folder / UNITS_FILE).write_text(units_text({"dev": sums}))
            (folder / "metrics.json").write_text(json.dumps(metrics))
            jobs.append(JobOutcome.read(folder, {"m": size, "seed": seed}))
    summarise(tmp_path, jobs)
    page = (tmp_path / "summary.md").read_text()
    assert "cannot tell it from m=2 (" in page and "seed has no effect" in page and "test x" in page
    assert (
        (tmp_path / "summary-plot.csv").read_text().splitlines()[1].startswith("held-out,1,148.4")
    )
    assert (tmp_path / "summary.csv").read_text().startswith("m,seed")
