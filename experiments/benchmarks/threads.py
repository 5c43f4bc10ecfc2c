"""What more threads would gain in a clustering: a model, beside the measured gain from two.

The search runs on one thread, with a clock around each share of a batch and each commit. The shares
are then dealt out to the first free thread, as the kernel deals them. The work between sweeps is
timed on one thread and on two, and extended by Amdahl's law. The model knows nothing of memory
bandwidth, or of cache lines that move between cores.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from clustlm.clustering.exchange.commits import commit, update_columns
from clustlm.clustering.exchange.kernel import (
    MOVING,
    PROPOSING,
    SHARE_ENTRIES,
    do_share,
    end_of,
    end_of_batch,
    skips_checks,
)
from clustlm.clustering.exchange.problem import ZERO
from experiments.benchmarks.harness import Bench
from experiments.benchmarks.scale import gutenberg

THREADS, CLASSES, REPEATS = (1, 2, 4, 8, 16), 1000, 3


def run(bench: Bench) -> None:
    """The default search for 1,000 classes of 10M tokens."""
    done = bench.once(sys.executable, "-m", __name__, gutenberg(bench)["10M"])
    rows = json.loads((done.folder / "stdout").read_text())
    header = ("Gain over one thread", *(f"{count} threads" for count in THREADS[1:]))
    bench.table("Threads", header, rows)


@intrinsic
def _cycles(_: Any) -> Any:
    def generate(_: Any, builder: Any, *__: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        clock = cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter")
        return builder.call(clock, [])

    return types.int64(), generate


@njit
def _timed_stage(
    p: Any, stage: int, items: Any, targets: Any, exact: bool, live: bool, spans: Any
) -> None:
    """One stage of a batch. It adds to `spans` the cycles that it would take on `THREADS`."""
    first, busy, p.margins_for[0, 0] = ZERO, np.zeros((len(THREADS), THREADS[-1]), np.int64), -1
    while first < len(items):
        began, last = _cycles(), end_of(p, items, first, len(items), ZERO + SHARE_ENTRIES)
        do_share(p, ZERO, stage, items[first:last], targets[first:last], exact, live)
        took, first = _cycles() - began, last
        for row, count in enumerate(THREADS):
            busy[row, busy[row, :count].argmin()] += took
    for row in range(len(THREADS)):
        spans[row] += busy[row].max()


@njit
def _timed_sweep(
    p: Any, items: Any, targets: Any, exact: bool, careful: bool, live: bool, batches: Any
) -> int:
    """`kernel.sweep` with a clock.

    The row of `batches` at each batch's first item gets its cycles on each of `THREADS`, and last
    those of its serial work alone.
    """
    start = moved = ZERO
    while start < len(items):
        spans = batches[start]
        began = _cycles()
        end, unchecked = end_of_batch(p, items, start, careful), skips_checks(p, items, live)
        batch, proposed, start = items[start:end], targets[start:end], end
        spans += _cycles() - began
        _timed_stage(p, ZERO + PROPOSING, batch, proposed, exact, live, spans)
        began = _cycles()
        moved += commit(p, batch, proposed, unchecked) if live else 0
        spans += _cycles() - began
        if unchecked:
            _timed_stage(p, ZERO + MOVING, batch, proposed, exact, live, spans)
            began = _cycles()
            for item in batch:
                update_columns(p, item)
            spans += _cycles() - began
    return moved


def measure(path: str) -> list[list[str | None]]:
    """The rows of the table."""
    import torch

    from clustlm.clustering.exchange import fused_engine
    from clustlm.clustering.exchange.words import exchange
    from clustlm.data.reader import stream_bigrams
    from clustlm.data.sources import text

    bigrams, logs = stream_bigrams(text(path)), list[np.ndarray]()

    def modelled(problem: Any, items: Any, exact: bool, careful: bool, live: bool) -> Any:
        targets = np.empty(len(items), np.int64)
        batches = np.zeros((len(items), len(THREADS) + 1), np.int64)
        moved = _timed_sweep(problem, items.numpy(), targets, exact, careful, live, batches)
        logs.append(batches[batches[:, 0] > 0])
        return targets, moved

    def seconds(threads: int, sweep: Any = fused_engine._sweep, **keys: int) -> np.ndarray:
        """The time inside the sweeps, and the time between them."""
        inside = []

        def timed(*arguments: Any, **named: Any) -> Any:
            inside.append(-time.perf_counter())
            result = sweep(*arguments, **named)
            inside.append(time.perf_counter())
            return result

        torch.set_num_threads(threads)
        fused_engine._sweep, began = timed, time.perf_counter()
        exchange(bigrams, **{"num_classes": CLASSES} | keys)
        return np.array([sum(inside), time.perf_counter() - began - sum(inside)])

    seconds(2, num_classes=20, anneal_sweeps=6)  # this loads the kernels
    one, two = np.min([[seconds(1), seconds(2)] for _ in range(REPEATS)], axis=0)
    seconds(1, modelled, num_classes=20, anneal_sweeps=6)
    logs.clear()
    for _ in range(REPEATS):
        seconds(1, modelled)
    # The runs are identical, so each batch's best time leaves out the machine's interruptions.
    spans = np.concatenate(logs).reshape(REPEATS, -1, len(THREADS) + 1).min(0).sum(0)
    sweeps, serial = spans[1:-1] / spans[0], 2 * two[1] / one[1] - 1
    between = serial + (1 - serial) / np.array(THREADS[1:])  # Amdahl's law
    whole = (one[0] * sweeps + one[1] * between) / one.sum()
    return [
        [f"model of the sweeps, which are {spans[-1] / spans[0]:.0%} serial", *_gains(sweeps)],
        [f"model with the {one[1] / one.sum():.0%} between sweeps", *_gains(whole)],
        ["measured, whole search", *_gains([two.sum() / one.sum()]), None, None, None],
    ]


def _gains(shares: Any) -> list[str]:
    return [f"{1 / share:.1f}×" for share in shares]


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
