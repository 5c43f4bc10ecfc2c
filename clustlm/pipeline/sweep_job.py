"""One job of a sweep: its share of the machine, and skipping it if it is already done."""

import getpass
import io
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout

from clustlm.core.device import num_gpus, works_or_warn
from clustlm.core.files import write_text
from clustlm.core.startup import usable_cores
from clustlm.methods.table import Settings
from clustlm.pipeline.cache import data_fingerprint, fingerprint
from clustlm.pipeline.folder import CHECKPOINTS
from clustlm.pipeline.guards import input_files
from clustlm.pipeline.inputs import open_sources
from clustlm.pipeline.line import run
from clustlm.report.summary import SHARED_CACHE


def run_job(
    settings: Settings, folder: Path, launcher: dict[str, Any]
) -> tuple[dict[str, Any], bool]:
    """Run the job unless it finished earlier. Returns its metrics, and whether it was skipped."""
    metrics, stamp = folder / "metrics.json", folder / ".hydra" / "fingerprint"
    digest = job_fingerprint(settings)
    is_same = stamp.exists() and stamp.read_text() == digest
    if is_same and metrics.exists():
        return json.loads(metrics.read_text()), True
    if is_same and any((folder / name).exists() for name in CHECKPOINTS.values()):
        settings = {**settings, "resume": True}  # it was preempted or killed
    metrics.unlink(missing_ok=True)
    write_text(stamp, digest)
    torch.set_num_threads(min(torch.get_num_threads(), thread_share(launcher, usable_cores())))
    with ExitStack() as stack:
        seat = free_device(settings["device"], settings["jobs_per_gpu"], folder.name)
        device = stack.enter_context(seat)
        stack.enter_context(redirect_stdout(io.StringIO()))  # the sweep ends with one table
        # Parallel jobs would garble one another's progress bars.
        if launcher.keys() & {"n_jobs", "cpus_per_task"}:
            stack.enter_context(redirect_stderr(io.StringIO()))
        cache = settings["cache"] or str(folder.parent / SHARED_CACHE)
        return run({**settings, "device": device, "cache": cache}, folder), False


def job_fingerprint(settings: Settings) -> str:
    """A digest of the settings that affect the result, and of the content of all input files."""
    files = input_files({**settings, "data": None})
    data = data_fingerprint(*open_sources(settings["data"]))
    bearing = {key: value for key, value in settings.items() if key != "jobs_per_gpu"}
    return fingerprint(({**bearing, "cache": None, "resume": None}, data), [files])


def thread_share(launcher: dict[str, Any], cores: int) -> int:
    """How many threads a job may use, under joblib's or submitit's settings or neither."""
    if workers := launcher.get("n_jobs"):
        return max(1, cores // workers) if workers > 0 else 1
    return launcher.get("cpus_per_task") or (1 if "cpus_per_task" in launcher else cores)


@contextmanager
def free_device(name: str, jobs_per_gpu: int = 1, job: str = "A job") -> Iterator[str]:
    """For `auto` or `cuda`, wait for a GPU with room for one more of this user's jobs, and lock it.

    A card is tested only after it is locked, and is skipped if it is full or does not work. If no
    card is left, `auto` falls back to the CPU.
    """
    count = num_gpus() if name in ("auto", "cuda") else 0
    if not count or (count == 1 and "SLURM_JOB_ID" in os.environ):  # Slurm has assigned this GPU
        yield name
        return
    # Locks are named by the physical card, not by torch's index, so that sweeps with different
    # CUDA_VISIBLE_DEVICES lock the same card under the same name.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").replace("/", "-").split(",")
    cards = [*map(str.strip, visible)][:count] if visible[0] else range(count)
    stem = Path(tempfile.gettempdir(), f"clustlm-{getpass.getuser()}-gpu")
    seats = [
        (index, FileLock(f"{stem}-{card}{f'-{seat}' * bool(seat)}.lock"))
        for seat in range(jobs_per_gpu)
        for index, card in enumerate(cards)
    ]
    while seats:
        index, lock = _acquire_any(seats, job)
        try:
            if works_or_warn(index):
                yield f"cuda:{index}"
                return
        finally:
            torch.cuda.empty_cache()
            lock.release()
        seats = [seat for seat in seats if seat[0] != index]
    yield "cpu" if name == "auto" else name


def _acquire_any(seats: list[tuple[int, Any]], job: str) -> tuple[int, Any]:
    has_said = False
    while True:
        for index, lock in seats:
            with suppress(Timeout):
                lock.acquire(blocking=False)
                return index, lock
        if not has_said:
            message = f"{job}: waiting for a GPU. Raise jobs_per_gpu to share one."
            print(message, file=sys.stderr, flush=True)
        has_said = True
        time.sleep(0.2)
