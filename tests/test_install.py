"""The package as users get it. These need a package index, so they run with `-m install`."""

import json
import math
import os
import shlex
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import clustlm
from tests.support.texts import write_toy_text
from tests.test_docs import blocks

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.install


@pytest.mark.parametrize("way", ["wheel", "git", "editable"])
def test_an_install_runs_from_another_folder(way, tmp_path):
    environment = {
        k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "OMP_NUM_THREADS")
    }

    def call(*command):
        return subprocess.check_output(
            [*map(str, command)], text=True, cwd=tmp_path, env=environment
        )

    # A new environment that borrows this one's packages, but not its editable clustlm.
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    packages = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    (packages / "~borrowed.pth").write_text("\n".join(site.getsitepackages()))
    if way == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT)
    source = {
        "wheel": list(tmp_path.glob("*.whl")),
        "git": [f"git+{ROOT.as_uri()}"],
        "editable": ["--editable", ROOT],
    }
    call(python, "-m", "pip", "install", "--quiet", "--no-deps", "--ignore-installed", *source[way])

    home = Path(call(python, "-c", "import clustlm; print(clustlm.__file__)").strip())
    assert home.is_relative_to(ROOT if way == "editable" else packages)
    if way != "wheel":  # the main job takes half a minute, so only one install runs it
        keys = (f"data.train={write_toy_text(tmp_path / 'text')}", "clusterer=none", "lm=word")
        assert "Perplexity" in call(python.with_name("clustlm"), *keys)
        return
    printed = call(python.with_name("clustlm"), "+experiment=kneser_ney_lo")
    assert "Class + Word + POS" in printed
    (metrics,) = tmp_path.glob("outputs/runs/*/metrics.json")
    rows = json.loads(metrics.read_text())["perplexity"]
    assert rows["class+word+pos"] < rows["class+word"] < 0.95 * rows["word"]


def test_the_manuals_container_scores_without_torch_and_compiles_nothing_later(tmp_path):
    """The Dockerfile's lines run here in a new environment, and not in a container."""
    (recipe,) = blocks(ROOT / "docs" / "shell.md", "dockerfile")
    steps = [line.partition(" ") for line in recipe.splitlines()]
    text = write_toy_text(tmp_path / "text")
    model = clustlm.train(text, clustlm.cluster(text, 5))
    clustlm.save(model, tmp_path / "my-model")
    venv.create(tmp_path / "env", symlinks=True, with_pip=True)
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    environment["PATH"] = f"{tmp_path / 'env' / 'bin'}{os.pathsep}{environment['PATH']}"
    environment["PIP_CONSTRAINT"] = str(ROOT / "constraints.txt")
    (variables,) = (rest for word, _, rest in steps if word == "ENV")
    environment |= (pair.split("=") for pair in variables.replace("/opt", str(tmp_path)).split())

    def call(line):
        return subprocess.run(
            line,
            shell=True,
            text=True,
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            check=False,
        )

    def kernels():
        return {file: file.stat().st_mtime_ns for file in (tmp_path / "kernels").rglob("*.nb?")}

    runs = [rest for word, _, rest in steps if word == "RUN"]
    for line in (f"pip wheel --no-deps {shlex.quote(str(ROOT))}", *runs):
        done = call(line)
        assert done.returncode == 0, done.stderr
    compiled, scored = kernels(), call("clustlm score my-model text").stdout.split("\t")[0]
    wanted = model.score(text.read_text().splitlines()[:1])[0] / math.log(10)
    assert float(scored) == pytest.approx(wanted, abs=1e-5)
    assert compiled and kernels() == compiled
    refused = call("clustlm sample my-model").stderr
    assert refused.count("\n") == 1 and "this needs torch" in refused
