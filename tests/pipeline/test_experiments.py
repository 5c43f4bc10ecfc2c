"""Every shipped experiment runs, on a text that is small but real."""

import math
from itertools import islice

import pytest

from clustlm.config.command_line import CONFIGS
from clustlm.corpus.named import sotu
from tests.support.cli import run

EXPERIMENTS = sorted(file.stem for file in (CONFIGS / "experiment").glob("*.yaml"))


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    """Forty documents of thirty sentences."""
    lines = (line for block in sotu().train.blocks() for line in block.splitlines() if line.strip())
    documents = ["\n".join(islice(lines, 30)) + "\n" for _ in range(40)]
    path = tmp_path_factory.mktemp("experiments") / "text.txt"
    path.write_text("\n".join(documents), encoding="utf-8")
    return path


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_runs_on_any_text(name, text, tmp_path):
    metrics = run(tmp_path, f"+experiment={name}", "data=text", f"data.train={text}")
    figure = metrics.get("test_perplexity") or metrics.get("clustering", {}).get("train_perplexity")
    assert math.isfinite(figure) and 1 < figure < metrics["vocabulary_size"]
    assert "| ---" in (tmp_path / "report.md").read_text()
