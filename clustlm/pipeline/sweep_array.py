"""A sweep through submitit that goes on when one of its jobs is killed.

Hydra's launcher would end the sweep at the first job without a result, while the others still run.
It offers no hook for this, so the one call by which it starts its jobs is wrapped.
"""

import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import submitit
import yaml
from hydra.core.utils import JobReturn, JobStatus

from clustlm.core.files import write_text
from clustlm.pipeline.waiting import wait_for
from clustlm.report.summary import ERROR_FILE


@cache
def outlive_killed_jobs(folder_of: Callable[[list[str]], Path | None]) -> None:
    """Make the launcher wait for all its jobs, and treat a killed job as a failed one.

    `folder_of` gives the folder of the job with some overrides, if it is a job of our sweep.
    """
    start = submitit.AutoExecutor.map_array

    def map_array(executor: Any, launcher: Any, overrides: Any, *others: Any) -> list[Any]:
        jobs = start(executor, _WithEnvironment(launcher), overrides, *others)
        ends = zip(jobs, overrides, wait_for(jobs), strict=True)
        return [_failed(keys, why, folder_of(keys)) if why else job for job, keys, why in ends]

    submitit.AutoExecutor.map_array = map_array  # type: ignore[assignment, method-assign]


class _WithEnvironment:
    """Hydra's launcher, with our variables and Python's path. Many sites give a job neither."""

    def __init__(self, launcher: Any) -> None:
        self.launcher, self.path = launcher, [*sys.path]
        self.variables = {k: v for k, v in os.environ.items() if k.startswith("CLUSTLM_")}

    def __call__(self, *arguments: Any) -> Any:
        os.environ.update(self.variables)
        sys.path += [place for place in self.path if place not in sys.path]
        return self.launcher(*arguments)

    def checkpoint(self, *arguments: Any) -> Any:
        """What submitit starts again when the job is preempted."""
        return submitit.helpers.DelayedSubmission(self, *arguments)


def _failed(overrides: list[str], cause: str, folder: Path | None) -> Any:
    """Write the files of a failed job, even if it never started, and return an empty result."""
    if folder:
        write_text(folder / ".hydra" / "overrides.yaml", yaml.safe_dump(overrides))
        write_text(folder / ERROR_FILE, cause + "\n")
    return SimpleNamespace(results=lambda: [JobReturn(overrides, status=JobStatus.COMPLETED)])
