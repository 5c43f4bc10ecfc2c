"""Starting a run from Hydra's config, alone or as one job of a sweep."""

import shutil
import traceback
from pathlib import Path
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from clustlm.config.check import check
from clustlm.config.command_line import key_of
from clustlm.core.errors import ClustlmError
from clustlm.core.files import refresh, write_text
from clustlm.pipeline.folder import claimed
from clustlm.pipeline.sweep_plan import SweepPlan


def launch(config: DictConfig) -> float | None:
    """Run one job. In a sweep, a failure is left in the job's folder and the others go on.

    Returns the held-out perplexity, for Hydra's optimising sweepers to minimise.
    """
    context: Any = HydraConfig.get()
    with claimed(folder := Path(context.runtime.output_dir)):
        return _launch(config, context, folder)


def _launch(config: DictConfig, context: Any, folder: Path) -> float | None:
    overrides: Any = OmegaConf.to_container(context.overrides.task, resolve=False)
    typed = [key_of(override) for override in overrides]
    if context.mode != RunMode.MULTIRUN:
        settings = check(config, typed, context.runtime.choices)  # before torch is imported
        from clustlm.pipeline.line import run

        return run(settings, folder).get("dev_perplexity")

    from clustlm.pipeline.sweep_job import run_job
    from clustlm.report.summary import ERROR_FILE

    (folder / ERROR_FILE).unlink(missing_ok=True)
    core_keys = ("n_jobs", "cpus_per_task")
    launcher = {key: context.launcher[key] for key in core_keys if key in context.launcher}
    try:
        metrics, skipped = run_job(check(config, typed, context.runtime.choices), folder, launcher)
    except Exception as error:
        ours = isinstance(error, ClustlmError)
        cause = str(error) if ours else f"{error!r}\n\n{traceback.format_exc()}"
        (folder / "metrics.json").unlink(missing_ok=True)
        write_text(folder / ERROR_FILE, cause + "\n")
        print(f"{folder.name}: failed", flush=True)
        return None
    print(f"{folder.name}: {'finished earlier' if skipped else 'finished'}", flush=True)
    return metrics.get("dev_perplexity")


def conclude_sweep() -> None:
    """Summarise the sweep that has just ended, if any. Raises if one of its jobs failed."""
    plan = SweepPlan.current()
    SweepPlan.forget()
    marker = Path(plan.folder if plan else "", "multirun.yaml")
    if not (plan and plan.folder and marker.exists()):
        return
    from clustlm.report.summary import SHARED_CACHE, JobOutcome, summarise

    # Hydra writes multirun.yaml when the sweep starts, and overrides.yaml when a job starts. So an
    # overrides.yaml that is older than multirun.yaml is left from an earlier sweep.
    refresh(Path(plan.folder))
    for place in Path(plan.folder).glob("*/"):
        refresh(place)
        refresh(place / ".hydra")
    files = Path(plan.folder).glob("*/.hydra/overrides.yaml")
    started = [file for file in files if file.stat().st_mtime_ns >= marker.stat().st_mtime_ns]
    jobs = [
        JobOutcome.read(file.parent.parent, plan.values(yaml.safe_load(file.read_text("utf-8"))))
        for file in sorted(started, key=lambda file: file.stat().st_mtime_ns)
    ]
    shutil.rmtree(Path(plan.folder, SHARED_CACHE), ignore_errors=True)
    if jobs:
        summarise(Path(plan.folder), jobs)
    if failed := [job for job in jobs if job.error]:
        names = ", ".join(job.folder.name for job in failed)
        raise ClustlmError(f"{len(failed)} of {len(jobs)} jobs failed ({names}). {failed[0].error}")
