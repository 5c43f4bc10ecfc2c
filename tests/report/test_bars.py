"""What Python shows while it works."""

import io
import sys
import time
from types import SimpleNamespace

import pytest

import clustlm
from clustlm.core.progress import Step, silent
from clustlm.pipeline.bars import with_bars
from clustlm.report import terminal


class Screen(io.StringIO):
    def isatty(self):
        return True


@with_bars("clustering")
def work_until(is_seen, *, progress=silent):
    progress(Step(7, {"words_moved": 1234}, 9))
    deadline = time.monotonic() + 20
    while not is_seen() and time.monotonic() < deadline:
        time.sleep(0.01)
    return is_seen()


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    return Screen()


def test_long_work_shows_a_bar_in_a_terminal(screen, monkeypatch):
    monkeypatch.setattr(terminal, "PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", screen)
    assert work_until(lambda: "moved 1,234" in screen.getvalue())


def test_short_work_shows_nothing(screen, monkeypatch):
    monkeypatch.setattr(terminal, "PATIENCE", 600)
    monkeypatch.setattr(sys, "stderr", screen)
    work_until(lambda: True)
    assert not screen.getvalue()


def test_a_notebook_gets_one_output_which_is_cleared(monkeypatch):
    shown = []
    output = SimpleNamespace(update=lambda value, **_: shown.append(value))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    display = SimpleNamespace(display=lambda value, **_: shown.append(value) or output)
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr(terminal, "PATIENCE", 0)
    assert work_until(lambda: any("moved 1,234" in value["text/plain"] for value in shown))
    assert shown[-1] == {"text/plain": ""}


def test_cluster_reports_the_perplexity_of_its_dev_text(toy_file):
    lines, steps = [line for line in toy_file.read_text().splitlines() if line], []
    classes = clustlm.cluster(lines[50:], 5, dev=lines[:50], progress=steps.append)
    model = clustlm.train(lines[50:], classes, method="class", order=2)
    last = [s.values["held_out_perplexity"] for s in steps if "held_out_perplexity" in s.values][-1]
    assert last == pytest.approx(model.perplexity(lines[:50]), rel=0.02)
    assert steps[0].index == 1 and classes == clustlm.cluster(lines[50:], 5)
