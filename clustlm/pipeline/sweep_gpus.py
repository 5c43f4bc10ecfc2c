"""How the jobs of a sweep share the GPUs, and keep to one engine."""

import getpass
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from filelock import FileLock, Timeout

from clustlm.clustering.exchange.choice import choose_engine
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.core.device import choose_device, gpu_fault, num_gpus, works_or_warn
from clustlm.core.errors import ClustlmError
from clustlm.core.files import write_text
from clustlm.core.memory import capacity
from clustlm.core.startup import usable_cores

JOB_BYTES = 2 << 30
"""A job's share of a card: its blocks take half of it, and CUDA itself and the text the rest."""
ENGINE_FILE = ".engine"


def seats_per_gpu(jobs_per_gpu: int | str) -> int:
    """How many jobs may share a card. A job mostly works on the host, so `auto` fills the cores."""
    if isinstance(jobs_per_gpu, int):
        return jobs_per_gpu
    cards = range(num_gpus())
    memory = min((torch.cuda.get_device_properties(i).total_memory for i in cards), default=0)
    return max(1, min(-(-usable_cores() // max(len(cards), 1)), memory // JOB_BYTES))


@contextmanager
def free_device(name: str, jobs_per_gpu: int | str, job: str) -> Iterator[torch.device]:
    """For `auto` or `cuda`, wait for a GPU with room for one more of this user's jobs, and lock it.

    A card is tested only after it is locked. One that is short of memory while our other jobs are
    on it is waited for. One that fails without them is passed over, and `auto` may end on the CPU.
    """
    count = num_gpus() if name in ("auto", "cuda") else 0
    if not count or (count == 1 and "SLURM_JOB_ID" in os.environ):  # Slurm has assigned this GPU
        yield choose_device(name)
        return
    cards = dict(enumerate(_locks(count, seats_per_gpu(jobs_per_gpu))))
    least_free, has_said = JOB_BYTES * (jobs_per_gpu == "auto"), False
    while cards:
        # The emptiest card comes first.
        for index in sorted(cards, key=lambda index: sum(map(_is_taken, cards[index]))):
            if not (seat := next(filter(_take, cards[index]), None)):
                continue
            device = torch.device("cuda", index)
            try:
                is_shared = any(_is_taken(other) for other in cards[index] if other is not seat)
                if is_shared and (gpu_fault(index) or capacity(device) < least_free):
                    continue
                if works_or_warn(index):
                    yield device
                    return
                del cards[index]
            finally:
                torch.cuda.empty_cache()
                seat.release()
        if cards and not has_said:
            print(f"{job}: waiting for room on a GPU.", file=sys.stderr, flush=True)
        has_said = True
        time.sleep(0.2 * bool(cards))
    yield choose_device("cpu" if name == "auto" else name)


def with_the_sweeps_engine(device: torch.device, folder: Path) -> torch.device:
    """The device on which `auto` clusters with the engine that the sweep's first job had.

    Engines find different classes from one seed, so jobs on different engines would not compare.
    """
    ours, record = choose_engine("auto", MaximumLikelihood(), device).name, folder / ENGINE_FILE
    with FileLock(f"{record}.lock"):
        if not record.exists():
            write_text(record, ours)
    if (first := record.read_text()) == "fused":
        return torch.device("cpu")
    if first != ours:
        raise ClustlmError(
            f"The sweep's other jobs cluster with the {first} engine on a GPU, which this job "
            "cannot, so its result would not compare. Run it again on a GPU, or use device=cpu."
        )
    return device


def _locks(count: int, seats: int) -> Iterator[list[FileLock]]:
    """The locks of each card's seats.

    They are named by the physical card, not by torch's index, so that sweeps with different
    CUDA_VISIBLE_DEVICES lock the same card under the same name.
    """
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").replace("/", "-").split(",")
    stem = Path(tempfile.gettempdir(), f"clustlm-{getpass.getuser()}-gpu")
    for card in [*map(str.strip, visible)][:count] if visible[0] else range(count):
        yield [FileLock(f"{stem}-{card}{f'-{seat}' * bool(seat)}.lock") for seat in range(seats)]


def _take(lock: FileLock) -> bool:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return False
    return True


def _is_taken(lock: FileLock) -> bool:
    if is_free := _take(lock):
        lock.release()
    return not is_free
