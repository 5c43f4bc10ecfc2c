"""What more threads would gain in a clustering: a model, beside the measured gain from two.

The search runs on one thread, with a clock around each share of a batch and each commit. The shares
are then dealt out to the first free thread, as the kernel deals them. The model knows nothing of
memory bandwidth, or of cache lines that move between cores.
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

from clustlm.clustering.exchange.kernel import BATCH_ENTRIES, SHARE_ENTRIES, commit, end_of, propose
from clustlm.clustering.exchange.problem import ZERO
from experiments.benchmarks.harness import Bench
from experiments.benchmarks.scale import gutenberg

THREADS, CLASSES = (1, 2, 4, 8, 16), 1000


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
def _timed_sweep(
    p: Any, items: Any, targets: Any, exact: bool, careful: bool, live: bool, spans: Any
) -> int:
    """`kernel.sweep`. It adds to `spans` the cycles that it would take on each of `THREADS`."""
    start, moved, busy = ZERO, ZERO, np.zeros((len(THREADS), THREADS[-1]), np.int64)
    while start < len(items):
        limit = min(len(items), start + 1 + items[start] // 32) if careful else len(items)
        first, end = start, end_of(p, items, start, limit, ZERO + BATCH_ENTRIES)
        p.margins_for[0, 0], busy[:] = -1, 0
        while first < end:
            began, last = _cycles(), end_of(p, items, first, end, ZERO + SHARE_ENTRIES)
            for i in range(first, last):
                targets[i] = propose(p, ZERO, items[i], exact, live)
            took, first = _cycles() - began, last
            for row, count in enumerate(THREADS):
                busy[row, busy[row, :count].argmin()] += took
        began = _cycles()
        moved += commit(p, items[start:end], targets[start:end]) if live else 0
        took, start = _cycles() - began, end
        for row in range(len(THREADS)):
            spans[row] += busy[row].max() + took
        spans[-1] += took
    return moved


def measure(path: str) -> list[list[str | None]]:
    """The rows of the table."""
    import torch

    from clustlm.clustering.exchange import fused_engine
    from clustlm.clustering.exchange.words import exchange
    from clustlm.data.forms import stream_bigrams
    from clustlm.data.sources import text

    bigrams, spans, inside = stream_bigrams(text(path)), np.zeros(len(THREADS) + 1, np.int64), [0.0]

    def seconds(threads: int, **keys: int) -> float:
        torch.set_num_threads(threads)
        spans[:], inside[0], began = 0, 0.0, time.perf_counter()
        exchange(bigrams, **{"num_classes": CLASSES} | keys)
        return time.perf_counter() - began

    def timed(problem: Any, items: Any, exact: bool, careful: bool, live: bool) -> Any:
        targets, began = np.empty(len(items), np.int64), time.perf_counter()
        moved = _timed_sweep(problem, items.numpy(), targets, exact, careful, live, spans)
        inside[0] += time.perf_counter() - began
        return targets, moved

    seconds(2, num_classes=20, anneal_sweeps=6)  # this loads the kernels
    measured = seconds(1) / seconds(2)
    fused_engine._sweep = timed
    seconds(1, num_classes=20, anneal_sweeps=6)
    total = seconds(1)
    shares, outside = spans[1:-1] / spans[0], 1 - inside[0] / total
    whole = outside + (1 - outside) * shares
    return [
        [f"model of the sweeps; commits are {spans[-1] / spans[0]:.0%}", *_gains(shares)],
        [f"model with the {outside:.0%} between sweeps on one thread", *_gains(whole)],
        ["measured, whole search", *_gains([1 / measured]), None, None, None],
    ]


def _gains(shares: Any) -> list[str]:
    return [f"{1 / share:.1f}×" for share in shares]


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
