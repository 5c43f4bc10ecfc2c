"""Waiting for jobs, with scripts in place of Slurm's commands. This Slurm has no `sacct`."""

import os
from pathlib import Path

import pytest
from submitit import SlurmJob
from submitit.core.utils import cloudpickle_dump

from clustlm.pipeline import waiting


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """Three jobs of an array: one has finished, one is queued, and one has vanished."""
    for name, line in (("squeue", "cat queue"), ("scancel", "echo $@ > cancelled")):
        (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'; {line}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "queue").write_text("7_1\n")
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(waiting, "POLL_SECONDS", 0)
    monkeypatch.setattr(waiting, "QUEUE_SECONDS", 0)
    made = [SlurmJob(tmp_path, f"7_{number}") for number in range(3)]
    cloudpickle_dump(("success", None), made[0].paths.result_pickle)
    return made


def test_a_vanished_job_is_named_once_the_others_have_ended(jobs, tmp_path):
    def show(ended):
        shown.append(ended)
        if len(shown) == 4:
            cloudpickle_dump(("success", None), jobs[1].paths.result_pickle)

    shown = []
    first, second, third = waiting.wait_for(jobs, show)
    assert first is second is None and "7_2_0_log.err" in third
    assert shown == [1, 2, 2, 2, 3] and not (tmp_path / "cancelled").exists()


def test_ctrl_c_cancels_the_array(jobs, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        waiting.wait_for(jobs, interrupt)
    assert (tmp_path / "cancelled").read_text() == "7\n"


def test_a_result_that_nfs_hides_is_found(jobs, tmp_path, monkeypatch):
    """NFS remembers that a file was absent, until this machine changes the folder."""
    (tmp_path / "queue").write_text("")
    exists, changed = Path.exists, []
    monkeypatch.setattr(Path, "exists", lambda path: exists(path) and path.parent in changed)
    monkeypatch.setattr(Path, "chmod", lambda path, _: changed.append(path))
    assert waiting.wait_for(jobs[:1]) == [None]
