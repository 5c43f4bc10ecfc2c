"""Kills, Ctrl-C and full disks lose nothing."""

import errno
import random
import signal
import time
from pathlib import Path

import pytest

from clustlm.pipeline import checkpoints
from clustlm.pipeline.folder import CHECKPOINTS
from clustlm.pipeline.job import Job
from clustlm.report.monitor import Monitor
from tests.support import killable
from tests.support.cli import refusal, run
from tests.support.texts import write_toy_text

SEARCHES = {
    "annealed": ["clusterer.num_classes=8", "clusterer.anneal_sweeps=12"],
    "leaving-one-out": ["clusterer=leaving_one_out", "clusterer.tolerance=0"],
    "metropolis": ["clusterer=metropolis", "clusterer.num_classes=8", "clusterer.cooling=0.4"],
    "brown": ["clusterer=brown", "clusterer.num_classes=8"],
    "brown over exchange": [
        "clusterer=brown",
        "clusterer.num_classes=8",
        "clusterer.leaves=exchange",
    ],
}


@pytest.fixture
def text(toy_file):
    return ["data=text", f"data.train={toy_file}", "lm=none"]


@pytest.fixture
def steps(monkeypatch):
    """The index of each step of clustering so far. Ctrl-C is pressed at `steps.stop_at`."""

    class Steps(list):
        stop_at = None

    seen, record = Steps(), Monitor.record

    def watched(self, step):
        record(self, step)
        seen.append(step.index)
        if step.index == seen.stop_at:
            raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "record", watched)
    return seen


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupted(folder, *arguments):
    with pytest.raises(SystemExit) as stop:
        run(folder, *arguments)
    assert stop.value.code == 130 and not (folder / "metrics.json").exists()


def classes(folder):
    return (folder / "classes.tsv").read_text()


def hidden(folder):
    return [path.name for path in folder.rglob(".*") if path.name != ".hydra"]


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.slow
def test_ctrl_c_keeps_the_classes_and_resumes_to_the_same(tmp_path, text, steps, search):
    arguments, broken = [*text, *SEARCHES[search]], tmp_path / "broken"
    run(tmp_path / "whole", *arguments)
    whole = steps.copy()
    steps.clear()
    for steps.stop_at in (whole[1], whole[-2]):
        interrupted(broken, *arguments, "resume=true")
        assert len(classes(broken).splitlines()) == len(classes(tmp_path / "whole").splitlines())
    steps.stop_at = None
    run(broken, *arguments, "resume=true")
    assert classes(broken) == classes(tmp_path / "whole")
    assert steps == whole and not (broken / CHECKPOINTS["clustering"]).exists()


@pytest.mark.slow
def test_a_run_killed_at_random_moments_resumes_to_the_same(tmp_path, text):
    search = ["clusterer.num_classes=8", "clusterer.anneal_sweeps=60", "clusterer.engine=torch"]
    arguments, broken, rng = [*text, *search, "resume=true"], tmp_path / "broken", random.Random(0)

    def last_checkpoint():
        return (
            (broken / CHECKPOINTS["clustering"]).stat().st_mtime_ns
            if (broken / CHECKPOINTS["clustering"]).exists()
            else 0
        )

    exit_codes = []
    for _ in range(4):
        before, process = last_checkpoint(), killable.start(broken, *arguments)
        while process.is_alive() and last_checkpoint() == before:
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.08))
        process.kill()
        process.join()
        exit_codes.append(process.exitcode)
    assert -signal.SIGKILL in exit_codes and set(exit_codes) <= {-signal.SIGKILL, 0}
    (broken / ".checkpoint.0123abcd.part.safetensors").write_text("left by a kill")
    run(broken, *arguments)
    run(tmp_path / "whole", *text, *search)
    assert classes(broken) == classes(tmp_path / "whole") and not hidden(broken)


def test_a_stop_after_the_clustering_does_not_repeat_it(tmp_path, text, steps, monkeypatch):
    arguments = [*text, *SEARCHES["annealed"], "lm=class"]
    expected = run(tmp_path / "whole", *arguments)["test_perplexity"]
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "INTERVAL", 0)
        patch.setattr(Job, "evaluate", lambda *_: signal.raise_signal(signal.SIGINT))
        interrupted(tmp_path / "broken", *arguments)
    steps.clear()
    assert run(tmp_path / "broken", *arguments, "resume=true")["test_perplexity"] == expected
    assert not steps


def test_a_checkpoint_of_another_run_is_refused(tmp_path, text, steps):
    arguments, steps.stop_at = [*text, *SEARCHES["annealed"]], 2
    interrupted(tmp_path, *arguments)
    other = write_toy_text(tmp_path / "other.txt", seed=1)
    assert "made with seed=0" in refusal(tmp_path, *arguments, "resume=true", "seed=1")
    assert "other data" in refusal(tmp_path, *arguments, "resume=true", f"data.train={other}")
    (tmp_path / CHECKPOINTS["clustering"]).write_bytes(
        (tmp_path / CHECKPOINTS["clustering"]).read_bytes()[:-9]
    )
    assert "damaged" in refusal(tmp_path, *arguments, "resume=true")


def test_a_checkpoint_notices_that_a_file_of_the_clusterer_has_changed(tmp_path, text, steps):
    (start := tmp_path / "start.tsv").write_text("the\t1\na\t2\nship\t3\n")
    arguments, steps.stop_at = [*text, *SEARCHES["annealed"], f"clusterer.start={start}"], 2
    interrupted(tmp_path, *arguments)
    start.write_text("the\t1\na\t1\nship\t3\n")
    assert "other data" in refusal(tmp_path, *arguments, "resume=true")


@pytest.mark.parametrize("name", ["classes.tsv", "model", "lm.arpa", "report.md", "metrics.json"])
def test_a_full_disk_leaves_no_half_written_file(tmp_path, text, name, monkeypatch):
    real_open, stem = Path.open, f".{Path(name).stem}."

    def filling_open(path, mode="r", *arguments, **options):
        file = real_open(path, mode, *arguments, **options)
        if "w" in mode and any(part.startswith(stem) for part in path.parts[-2:]):
            with file:
                file.write(b"half" if "b" in mode else "half")
            raise OSError(errno.ENOSPC, "No space left on device")
        return file

    monkeypatch.setattr(Path, "open", filling_open)
    message = refusal(tmp_path, *text, *SEARCHES["annealed"], "lm=word", "export=[arpa]")
    assert f"{name}: cannot be written (No space left on device)" in message
    assert not (tmp_path / name).exists() and not hidden(tmp_path)
