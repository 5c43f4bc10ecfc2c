"""The manual is run and checked against the code."""

import re
import shlex
import sys
from pathlib import Path

import pyctcdecode
import pytest
from hydra import compose, initialize_config_dir

from clustlm.commands import COMMANDS
from clustlm.config.check import check
from clustlm.config.command_line import CONFIGS, for_hydra, key_of
from clustlm.core.errors import ClustlmError
from clustlm.methods.table import GROUPS
from docs import config_reference
from tests.support.outside import kenlm
from tests.support.texts import write_toy_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES += sorted(ROOT.glob("experiments/**/*.md"))
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toy_text(tmp_path / "my.txt", count=150)
    namespace = {"__name__": "example"}
    monkeypatch.setitem(sys.modules, "kenlm", kenlm)  # an example installs our stand-in
    for module in (pyctcdecode.decoder, pyctcdecode.language_model):
        monkeypatch.setattr(module, "kenlm", kenlm)
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    assert len(namespace) > 3


def test_the_commands_have_known_keys_and_values():
    lines = [
        line
        for page in PAGES
        for block in blocks(page, r"(?:sh|bash|console)")
        for line in block.replace("\\\n", " ").splitlines()
    ]
    found = (re.match(r"(?:clustlm|python -m clustlm\.run) (.*)", line) for line in lines)
    commands = [shlex.split(match[1], comments=True) for match in found if match]
    single = [words for words in commands if not any(word[0] == "-" for word in words)]
    single = [words for words in single if words[0] not in COMMANDS]
    assert len(single) > 10
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        for words in single:
            if "+experiment=mine" in words:  # the reader's own file
                continue
            try:
                check(compose("config", for_hydra(words)), [*map(key_of, words)])
            except ClustlmError as error:
                assert "no such file" in str(error), words


@each_page
def test_links_and_named_files_exist(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    links = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    named = re.findall(r"`(clustlm/[\w/]+\.py)`", text)
    missing = [link for link in links if not (page.parent / link).exists()]
    assert missing + [name for name in named if not (ROOT / name).exists()] == []


def test_the_generated_configs_and_reference_are_up_to_date():
    made = config_reference.files()
    stale = [path.name for path, text in made.items() if path.read_text("utf-8") != text]
    assert not stale, "Run python -m docs.config_reference"
    assert {file for group in GROUPS for file in (CONFIGS / group).iterdir()} <= made.keys()
    assert "|  |" not in made[config_reference.PAGE], "Every option says what it is"
