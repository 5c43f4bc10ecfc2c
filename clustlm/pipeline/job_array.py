"""Running the jobs of `shards` through submitit: as a Slurm array, or as local processes."""

from collections.abc import Callable, Mapping
from pathlib import Path

from clustlm.core import ClustlmError, Progress, Step
from clustlm.core.errors import optional
from clustlm.core.memory import budget, within_budget
from clustlm.core.startup import usable_cores
from clustlm.methods.run import Shards
from clustlm.pipeline.waiting import wait_for

SLURM_PARALLEL = 256
"""How many of an array's jobs run at once."""


def run_array(
    work: Mapping[str, Callable[[], None]], keys: Shards, progress: Progress, kind: str, then: str
) -> None:
    """Run each named function in a job. If any fail, the error names them, and ends with `then`."""
    submitit, names, faults = optional("submitit", "sweep"), [*work], dict[str, str]()
    logs = Path(keys.folder or "").expanduser().resolve() / "logs"
    memory = budget() or f"{keys.mem_gb}G"
    # The local executor would start every job at once, so it is given a few at a time.
    size = keys.array_size if keys.executor == "slurm" else keys.parallel or usable_cores()
    for start in range(0, len(names), size):
        batch = names[start : start + size]
        try:
            executor = submitit.AutoExecutor(logs, cluster=keys.executor)
            executor.update_parameters(
                name="clustlm-count",
                timeout_min=keys.timeout_min,
                mem_gb=keys.mem_gb,
                slurm_partition=keys.partition,
                slurm_account=keys.account,
                slurm_qos=keys.qos,
                slurm_array_parallelism=keys.parallel or SLURM_PARALLEL,
            )
            with executor.batch():
                jobs = [executor.submit(_attempt, work[name], memory) for name in batch]
        except (RuntimeError, OSError) as error:
            cause = " ".join(str(error).split())[:200]
            remedy = "Check the keys of shards, or use shards.executor=local."
            message = f"The counting jobs cannot be started ({cause}). {remedy}"
            raise ClustlmError(message) from error

        def show(done: int, earlier: int = start) -> None:
            progress(Step(earlier + done, {}, len(names), f"counting {kind}s"))

        for name, job, stopped in zip(batch, jobs, wait_for(jobs, show), strict=True):
            if fault := stopped or job.result():
                faults[name] = fault
    if faults:
        listed = ", ".join([*faults][:10]) + " and more" * (len(faults) > 10)
        raise ClustlmError(
            f"{len(faults)} {kind}(s) failed, so nothing was estimated: {listed}. "
            f"{next(iter(faults.values()))} {then}"
        )


def _attempt(work: Callable[[], None], memory: str) -> str | None:
    """One job. It returns the message of any bad input, which is no crash."""
    try:
        with within_budget(memory):
            work()
    except ClustlmError as error:
        return str(error)
    return None
