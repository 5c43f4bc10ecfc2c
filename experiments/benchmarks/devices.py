"""What each step asks of a GPU, counted under the tests' pretend device, and its time on the CPU.

The GPU's seconds are an estimate from those counts: see `tests/support/meter.py`.
"""

import contextlib
import io
import json
import os
import sys
import time
from typing import Any
from unittest import mock

from experiments.benchmarks.harness import Bench

BROWN = ("data=brown", "evaluation=none")
CLASSES, WORD = (*BROWN, "lm=none"), ("clusterer=none", "lm=word")
MODEL = (*BROWN, "clusterer.anneal_sweeps=0")
EPOCH = ("data=ptb", "evaluation=none", "clusterer.anneal_sweeps=0", "lm.epochs=1")
LISTS = ("evaluation.dev=@/nbest/dev_other.jsonl.gz", "evaluation.test=@/nbest/test_other.jsonl.gz")
FRAMES = ("evaluation.test=@/ctc/log-probs.npz", "evaluation.labels=@/ctc/labels.json")
STEPS = {
    "clusterer=exchange": CLASSES,
    "clusterer=leaving_one_out": CLASSES,
    "clusterer=semantic": CLASSES,
    "clusterer=similarity": CLASSES,
    "clusterer=lbg": CLASSES,
    "clusterer=pos_trees": CLASSES,
    "clusterer=tags": (*CLASSES, "clusterer.harden=true"),
    "clusterer=metropolis": ("data=ptb", "lm=none", "clusterer.proposals=10"),
    "lm=class_word": MODEL,
    "lm=varigram": MODEL,
    "lm=hierarchical": (*BROWN, "clusterer=lbg"),
    "lm=hmm": (*BROWN, "clusterer=tags"),
    "lm=ensemble": ("data=ptb", "evaluation=none", "clusterer=none"),
    "lm=model_m": EPOCH,
    "lm=maxent": ("data=text", "data.train=@/ptb/ptb.test.txt.gz", *EPOCH[1:]),
    "adaptation=combined": (*BROWN, *WORD),
    "evaluation=perplexity": (*MODEL, "lm=class_word"),
    "evaluation=shannon": (*MODEL, "lm=class_word"),
    "evaluation=nbest": ("data=ptb", *WORD, *LISTS),
    "evaluation=ctc": ("data=ptb", *WORD, *FRAMES),
    "export=arpa": (*MODEL, "lm=class_word"),
}
"""Each step, and the other keys of its run. `@` is the folder of corpora."""
COUNTS = ("operations", "launches", "waits", "memory_queries")


def run(bench: Bench) -> None:
    """Each step under `device=auto`, in a process of its own."""
    rows = []
    for step in STEPS:
        done = bench.once(sys.executable, "-m", __spec__.name, step)
        rows.append((f"`{step}`", *json.loads((done.folder / "stdout").read_text())))
    header = ("Operations", "Triton launches", "Waits", "Memory queries")
    bench.table("Devices", ("Step", *header, "GPU s, estimated", "CPU s"), rows)


def measure(step: str, *more: str) -> list[Any]:
    """One row."""
    os.environ["TRITON_INTERPRET"] = "1"
    import pytest

    from clustlm.pipeline.placement import Placer
    from tests.support.meter import Meter

    name, seconds, build = step if "export" in step else step.partition("=")[0], {}, Placer.build

    def timed(placer: Placer, *arguments: Any) -> Any:
        started, result = time.perf_counter(), build(placer, *arguments)
        seconds[arguments[-1]] = time.perf_counter() - started
        return result

    with mock.patch.object(Placer, "build", timed):
        _run(step, *more, "device=cpu")
    with Meter(pytest.MonkeyPatch(), stand_in=True) as meter:
        _run(step, *more)
    counts = (f"{meter.steps[name][count]:,}" for count in COUNTS)
    return [*counts, f"{meter.seconds(name):.2f}", f"{seconds[name]:.2f}"]


def _run(step: str, *more: str) -> None:
    import tempfile
    from pathlib import Path

    from tests.support.cli import run

    keys = (key.replace("@", os.environ["CLUSTLM_DATA"]) for key in STEPS[step])
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        run(Path(folder), *keys, step, *more)


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
