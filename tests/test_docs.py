"""The manual is run and checked against the code."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir

from clustlm.config.check import TARGET, check, resolve
from clustlm.config.command_line import CONFIGS, key_of, quote_paths
from clustlm.config.schema import GROUPS
from clustlm.core.errors import ClustlmError
from docs import config_reference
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
    assert len(single) > 10
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        for words in single:
            if "+experiment=mine" in words:  # the reader's own file
                continue
            try:
                check(compose("config", quote_paths(words)), [*map(key_of, words)])
            except ClustlmError as error:
                assert "no such file" in str(error), words


@each_page
def test_links_and_named_files_exist(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    links = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    named = re.findall(r"`(clustlm/[\w/]+\.py)`", text)
    missing = [link for link in links if not (page.parent / link).exists()]
    assert missing + [name for name in named if not (ROOT / name).exists()] == []


def test_the_config_reference_is_up_to_date():
    written = config_reference.PAGE.read_text(encoding="utf-8")
    assert written == config_reference.page(), "Run python -m docs.config_reference"
    assert "|  |" not in written, "Every config file starts with a comment that says what it is"


@pytest.mark.parametrize("group", GROUPS[1:])
def test_an_option_has_the_defaults_of_its_function(group):
    """Of the options that share a function, one at least leaves each of its defaults alone."""
    agree = {}
    for values in config_reference.option_values(group).values():
        for name, taken in (
            inspect.signature(resolve(values)).parameters.items() if values[TARGET] else ()
        ):
            if name in values and taken.default is not taken.empty:
                default = list(taken.default) if isinstance(taken.default, tuple) else taken.default
                key = (values[TARGET], name)
                agree[key] = agree.get(key) or values[name] in (default, "???", {})
    assert agree and [key for key, same in agree.items() if not same] == []
