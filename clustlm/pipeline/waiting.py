"""Waiting for the jobs that submitit has started, including those that get killed.

submitit learns of a killed job from `sacct`, which many clusters lack, and would then wait for
ever. So we ask `squeue`, which every Slurm cluster has.
"""

import getpass
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from clustlm.core.files import refresh

POLL_SECONDS, QUEUE_SECONDS = 0.5, 10.0
"""How often to look for results, and how often to ask Slurm.

A job counts as lost only when two `squeue` listings in a row lack it. That gives its result time to
appear on a shared file system, whose cached listing is refreshed each time.
"""


def wait_for(jobs: Sequence[Any], show: Callable[[int], None] = lambda _: None) -> list[str | None]:
    """Wait for every job, and return for each its cause of failure, or None if it succeeded.

    `show` is called with the number of jobs that have ended. Ctrl-C cancels the unfinished jobs.
    """
    waiting, missing, due = dict(enumerate(jobs)), set[int](), time.monotonic()
    try:
        while waiting:
            ended = {n for n, job in waiting.items() if job.paths.result_pickle.exists()}
            if time.monotonic() >= due:
                gone, due = _gone(waiting), time.monotonic() + QUEUE_SECONDS
                ended, missing = ended | (gone & missing), gone
                for folder in {waiting[number].paths.folder for number in gone}:
                    refresh(folder)
            waiting = {n: job for n, job in waiting.items() if n not in ended}
            show(len(jobs) - len(waiting))
            time.sleep(POLL_SECONDS * bool(waiting))
    finally:
        _cancel([*waiting.values()])
    return [
        None
        if job.paths.result_pickle.exists() and not job.exception()
        else f"Its job was stopped: see {job.paths.stderr}. It may need more time or memory."
        for job in jobs
    ]


def _on_slurm(job: Any) -> bool:
    return type(job).__name__ == "SlurmJob"


def _gone(jobs: dict[int, Any]) -> set[int]:
    """The jobs that are neither queued nor running. If Slurm does not answer, none are."""
    if not any(map(_on_slurm, jobs.values())):
        return {number for number, job in jobs.items() if job.done()}
    user = getpass.getuser()
    command = ["squeue", "--all", "--noheader", "--array", "--format=%i"]
    try:
        listed = subprocess.check_output([*command, "--user", user], text=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return set()
    queued = {*listed.split()}
    return {number for number, job in jobs.items() if job.job_id not in queued}


def _cancel(jobs: list[Any]) -> None:
    if arrays := {job.job_id.partition("_")[0] for job in jobs if _on_slurm(job)}:
        subprocess.run(["scancel", *sorted(arrays)], check=False)
    for job in jobs if not arrays else ():
        with suppress(OSError):
            job.cancel(check=False)
