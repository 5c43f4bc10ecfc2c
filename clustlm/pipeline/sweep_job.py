"""One job of a sweep: its share of the machine, and skipping it if it is already done."""

import io
import json
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import torch

from clustlm.core.files import write_text
from clustlm.core.startup import usable_cores
from clustlm.methods.table import Settings
from clustlm.pipeline.cache import data_fingerprint, fingerprint
from clustlm.pipeline.folder import CHECKPOINTS
from clustlm.pipeline.guards import input_files
from clustlm.pipeline.inputs import open_sources
from clustlm.pipeline.line import run
from clustlm.pipeline.sweep_gpus import free_device, with_the_sweeps_engine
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
        if settings["device"] == "auto" and settings["clusterer"].get("engine") == "auto":
            device = with_the_sweeps_engine(device, folder.parent)
        stack.enter_context(redirect_stdout(io.StringIO()))  # the sweep ends with one table
        # Parallel jobs would garble one another's progress bars.
        if launcher.keys() & {"n_jobs", "cpus_per_task"}:
            stack.enter_context(redirect_stderr(io.StringIO()))
        cache = settings["cache"] or str(folder.parent / SHARED_CACHE)
        return run({**settings, "cache": cache}, folder, device), False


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
