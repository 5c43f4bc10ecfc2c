"""What a sweep varies, and from that the names of its folders.

Hydra tells a job only its own overrides, so the plan reaches the jobs through the environment.
Where Slurm passes none on, `sweep_array.py` carries it there.
"""

import hashlib
import json
import math
import os
import re
import shutil
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from clustlm.core.errors import ClustlmError
from clustlm.core.startup import load_torch_early, usable_cores
from clustlm.pipeline.folder import LOCK, claimed

_VARIABLE = "CLUSTLM_SWEEP"
_LONGEST_VALUE = 40


@dataclass(frozen=True)
class SweepPlan:
    """What each job needs to know about the sweep as a whole."""

    keys: list[str]
    """The keys that take several values."""
    jobs: int
    name: str
    """The sweep's name. The same command gives the same name, so a rerun finds the finished
    jobs."""
    jobs_per_gpu: int | str = 0
    """How many jobs may share a GPU: a number, `auto`, or 0 with `device=cpu`."""
    folder: str = ""

    @classmethod
    def current(cls) -> "SweepPlan | None":
        """The sweep that this process has started or is a job of, if any."""
        return cls(**json.loads(os.environ[_VARIABLE])) if _VARIABLE in os.environ else None

    @staticmethod
    def forget() -> None:
        """End the current sweep."""
        os.environ.pop(_VARIABLE, None)

    def announce(self) -> None:
        """Make this the current sweep, here and in the processes started from here."""
        load_torch_early().join()
        os.environ[_VARIABLE] = json.dumps(asdict(self))

    def values(self, overrides: list[str]) -> dict[str, Any]:
        """The swept keys' values among a job's overrides."""
        parsed = OverridesParser.create().parse_overrides(overrides)
        given = {override.key_or_group: override.value() for override in parsed}
        return {key: given.get(key) for key in self.keys}

    def job_name(self, overrides: list[str]) -> str:
        """A folder name, and so a TensorBoard run name, that shows the swept values."""
        parts = []
        for key, value in self.values(overrides).items():
            text = "null" if value is None else str(value)
            safe = re.sub(r"[^\w.+-]+", "_", text)[-_LONGEST_VALUE:]
            mark = "" if safe == text else f"-{_digest(text)}"
            parts.append(f"{key.replace('/', '.')}={safe}{mark}")
        return ",".join(parts) or "job"

    @property
    def workers(self) -> int:
        """How many jobs this machine should run at once."""
        from clustlm.core.device import num_gpus
        from clustlm.pipeline.sweep_gpus import seats_per_gpu

        on_gpus = self.jobs_per_gpu and seats_per_gpu(self.jobs_per_gpu) * num_gpus()
        return max(1, min(self.jobs, on_gpus or usable_cores()))


class PlanSweep(Callback):
    """Makes the plan when Hydra starts a sweep, and checks the folder of any run or sweep."""

    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        with suppress(OmegaConfBaseException):  # a name that only the running job can resolve
            _check_free([Path(config.hydra.run.dir)])

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        """Read the swept keys from the command line and from `hydra.sweeper.params`."""
        preset = [f"{k}={v}" for k, v in (config.hydra.sweeper.get("params") or {}).items()]
        typed: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
        overrides = OverridesParser.create().parse_overrides(preset + typed)
        parsed = {override.key_or_group: override for override in overrides}
        swept = {key: o for key, o in parsed.items() if o.is_sweep_override()}
        finite = [o for o in swept.values() if o.is_choice_sweep() or o.is_range_sweep()]
        jobs = math.prod(len(list(o.sweep_string_iterator())) for o in finite)
        words = [str(parsed["experiment"].value())] if "experiment" in parsed.keys() - swept else []
        words += [re.split("[./]", key)[-1] for key in swept]
        name = "-".join([*words, _digest(" ".join(sorted(typed)))])
        sharing = config.jobs_per_gpu if isinstance(config.jobs_per_gpu, int) else "auto"
        plan = SweepPlan(list(swept), jobs, name, 0 if config.device == "cpu" else sharing)
        # Announce the plan before resolving hydra.sweep.dir, which may contain ${sweep:name}.
        plan.announce()
        folder = Path(config.hydra.sweep.dir).resolve()
        is_new = not (folder / LOCK).parent.exists()
        _check_free([folder, *(lock.parents[1] for lock in folder.glob(f"*/{LOCK}"))])
        if is_new:  # scripts take every folder in a sweep's for a job
            shutil.rmtree((folder / LOCK).parent, ignore_errors=True)
        replace(plan, folder=str(folder)).announce()
        if "submitit" in config.hydra.launcher._target_:
            from clustlm.pipeline.sweep_array import outlive_killed_jobs

            outlive_killed_jobs(_job_folder)


def _check_free(folders: list[Path]) -> None:
    """Stop before Hydra writes its own files into a folder that is busy or cannot be written.

    This exits, because Hydra turns any other error of a callback into a warning.
    """
    try:
        for folder in folders:
            with claimed(folder):
                pass
    except ClustlmError as error:
        sys.exit(f"clustlm: {error}")


def _job_folder(overrides: list[str]) -> Path | None:
    plan = SweepPlan.current()
    return Path(plan.folder, plan.job_name(overrides)) if plan else None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]


def _resolve(what: str, *, _root_: DictConfig) -> Any:
    """`${sweep:name}`, `${sweep:workers}` and `${sweep:job}`."""
    plan = SweepPlan.current() or SweepPlan([], 1, "sweep")
    if what != "job":
        return getattr(plan, what)
    overrides: Any = OmegaConf.to_container(_root_.hydra.overrides.task, resolve=False)
    return plan.job_name(overrides)


OmegaConf.register_new_resolver("sweep", _resolve, replace=True)
