"""The manual is run and checked against the code."""

import importlib.util
import inspect
import json
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import clustlm
from clustlm.commands import COMMANDS
from clustlm.config.command_line import CONFIGS
from clustlm.methods.table import GROUPS
from docs import config_reference
from tests.support.cli import shell
from tests.support.outside import undo_install_afterwards
from tests.support.readers_files import write_readers_files
from tests.support.texts import write_toy_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES += sorted(ROOT.glob("experiments/**/*.md"))
TUTORIAL = ROOT / "docs" / "tutorial.md"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toy_text(tmp_path / "my.txt", count=150)
    namespace = {"__name__": "example"}
    undo_install_afterwards(monkeypatch)
    if "flashlight" in "".join(blocks(page, "python")):
        pytest.importorskip("flashlight")
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    assert len(namespace) > 3


NOT_RUN = ("make ", "pip ", "tensorboard ", "python -m experiments", "clustlm check")
"""These install, serve, or take minutes. `clustlm check` has tests of its own."""
WITHOUT_SLURM = {
    "launcher=slurm": "launcher=submitit_local",
    "hydra.launcher.partition=gpu hydra.launcher.gpus_per_node=1": "",
    "shards.partition=cpu": "shards.executor=local",
    "memory=600M": "memory=60G",  # the process that runs the tests is large already
}


def commands(page):
    if page == TUTORIAL:
        return []
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line and not line.startswith(("#", *NOT_RUN))]


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    write_readers_files(folder := tmp_path_factory.mktemp("reader"))
    return folder


@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_commands_run(page, readers_files, tmp_path, monkeypatch):
    """In order, with a small text in place of a named corpus, and local jobs for Slurm's."""
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if page.name == "own-methods.md":
        Path("my_parts.py").write_text("\n".join(blocks(page, "python")))
        Path("experiment").mkdir()
        Path("experiment/mine.yaml").write_text(blocks(page, "yaml")[0])
    for written in commands(page):
        line = written
        for cluster, local in WITHOUT_SLURM.items():
            line = line.replace(cluster, local)
        if "evaluation=ctc" in line and not importlib.util.find_spec("flashlight"):
            continue
        program, *words = shlex.split(line, comments=True)
        if program != "clustlm" or {"|", ">", "--help", "+experiment=mine"} & set(words):
            subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True)
            continue
        if words[0] not in COMMANDS and not re.search(r"data\.train=|lm=file", line):
            words = [word for word in words if not word.startswith("data=")]
            words += ["data=text", "data.train=my.txt"]
        if "-m" in words:  # two values of each key are enough
            words = [",".join(word.split(",")[:2]) for word in words]
        if re.search("metropolis|smaili", line):
            words.append("clusterer.proposals=5")
        printed = shell(*words)
        if words[0] in COMMANDS:
            assert printed or Path(words[words.index("-o") + 1]).stat().st_size, written
        else:
            assert "Report:" in printed, written


@pytest.mark.slow
def test_the_tutorial_runs_as_it_is_written(tmp_path, monkeypatch):
    """The first block only installs. The classes may vary with the processor, but not the rest."""
    pytest.importorskip("flashlight")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    steps = re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", TUTORIAL.read_text())[1:]
    names, printed = {}, []
    for language, code in steps:
        if language == "python":  # a reader may start Python afresh for each block
            exec(code, own := {})
            names |= own
        else:
            printed.append(
                subprocess.check_output(["bash", "-eo", "pipefail", "-c", code], text=True)
            )
    assert names["classes"]["france"] == names["classes"]["spain"]
    rows = json.loads(Path("model/metrics.json").read_text())["perplexity"]
    assert rows["class+word"] < rows["word"] < rows["class"]
    before, after = (line.split() for line in printed[-2].splitlines()[-2:])
    assert (before[2], after[2]) == ("1", "0") and float(after[0]) > float(before[0])
    assert printed[-1].endswith(blocks(TUTORIAL, "text")[-1])


def test_every_page_is_in_the_manuals_index():
    index = (ROOT / "docs" / "README.md").read_text()
    pages = [page.relative_to(ROOT / "docs") for page in ROOT.glob("docs/**/*.md")]
    assert [page for page in pages if f"({page})" not in index] == [Path("README.md")]


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == clustlm.__version__


@each_page
def test_links_and_named_files_exist(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    links = re.findall(r"\]\((?!http|#)([^)#]+)", re.sub(r"`[^`\n]*`", "", text))
    named = re.findall(r"`(clustlm/[\w/]+\.py)`", text)
    missing = [link for link in links if not (page.parent / link).exists()]
    assert missing + [name for name in named if not (ROOT / name).exists()] == []


def test_the_generated_configs_and_reference_are_up_to_date():
    made = config_reference.files()
    stale = [path.name for path, text in made.items() if path.read_text("utf-8") != text]
    assert not stale, "Run python -m docs.config_reference"
    assert {file for group in GROUPS for file in (CONFIGS / group).iterdir()} <= made.keys()
    assert "|  |" not in made[config_reference.PAGE], "Every option says what it is"


def test_every_public_method_has_a_docstring_or_inherits_one():
    lacking = []
    for found in pkgutil.walk_packages(clustlm.__path__, "clustlm."):
        try:
            module = importlib.import_module(found.name)
        except ImportError:  # it needs an extra that this platform lacks
            continue
        for name, cls in vars(module).items():
            if inspect.isclass(cls) and cls.__module__ == found.name and name[0] != "_":
                methods = (k for k, v in vars(cls).items() if getattr(v, "__name__", None) == k)
                bare = (key for key in methods if not inspect.getdoc(getattr(cls, key)))
                lacking += [f"{name}.{key}" for key in bare if key[0] != "_"]
    assert not lacking
