"""One job of a sweep: its share of the machine, and skipping it if it is already done."""

import getpass
import io
import json
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout

from clustlm.core.files import write_text
from clustlm.core.startup import usable_cores
from clustlm.methods.table import Settings
from clustlm.pipeline.cache import fingerprint
from clustlm.pipeline.guards import input_files
from clustlm.pipeline.line import open_text, run
from clustlm.report.summary import SHARED_CACHE


def run_job(
    settings: Settings, folder: Path, launcher: dict[str, Any]
) -> tuple[dict[str, Any], bool]:
    """The job's metrics, and whether they were there already."""
    metrics, stamp = folder / "metrics.json", folder / ".hydra" / "fingerprint"
    digest = job_fingerprint(settings)
    if metrics.exists() and stamp.exists() and stamp.read_text() == digest:
        return json.loads(metrics.read_text()), True
    metrics.unlink(missing_ok=True)
    write_text(stamp, digest)
    torch.set_num_threads(min(torch.get_num_threads(), thread_share(launcher, usable_cores())))
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(io.StringIO()))  # the sweep ends with one table
        if launcher.keys() & {"n_jobs", "cpus_per_task"}:  # bars side by side would garble
            stack.enter_context(redirect_stderr(io.StringIO()))
        device = stack.enter_context(free_device(settings["device"]))
        cache = settings["cache"] or str(folder.parent / SHARED_CACHE)
        return run({**settings, "device": device, "cache": cache}, folder), False


def job_fingerprint(settings: Settings) -> str:
    """Changes with any setting that bears on the result, and with any input file's content."""
    files, data = input_files({**settings, "data": None}), open_text(settings).fingerprint
    return fingerprint(({**settings, "cache": None, "resume": None}, data), [files])


def thread_share(launcher: dict[str, Any], cores: int) -> int:
    """How many threads a job may use, under joblib's or submitit's settings or neither."""
    if workers := launcher.get("n_jobs"):
        return max(1, cores // workers) if workers > 0 else 1
    return launcher.get("cpus_per_task") or (1 if "cpus_per_task" in launcher else cores)


@contextmanager
def free_device(name: str) -> Iterator[str]:
    """For `auto` or `cuda`, wait for a GPU that no other job of this user holds, and hold it."""
    count = (
        torch.cuda.device_count() if name in ("auto", "cuda") and torch.cuda.is_available() else 0
    )
    if not count or (count == 1 and "SLURM_JOB_ID" in os.environ):  # Slurm has done the sharing
        yield name
        return
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    names = visible if visible[0] else map(str, range(count))
    stem = Path(tempfile.gettempdir(), f"clustlm-{getpass.getuser()}-gpu")
    locks = [FileLock(f"{stem}-{gpu.replace('/', '-')}.lock") for gpu in names][:count]
    index = _acquire_any(locks)
    try:
        yield f"cuda:{index}"
    finally:
        torch.cuda.empty_cache()
        locks[index].release()


def _acquire_any(locks: list[Any]) -> int:
    while True:
        for index, lock in enumerate(locks):
            with suppress(Timeout):
                lock.acquire(blocking=False)
                return index
        time.sleep(0.2)
