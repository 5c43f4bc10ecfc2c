"""The package as users get it. These need a package index, so they run with `-m install`."""

import json
import os
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support.texts import write_toy_text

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
