"""Writing a trigram of 10M tokens as ARPA, and reading it back."""

import sys

from experiments.benchmarks.harness import Bench

_TIMED = """
import sys, time
from pathlib import Path
{prepare}
started = time.perf_counter()
{work}
print(time.perf_counter() - started)
"""
_WRITE = _TIMED.format(
    prepare="import clustlm\nfrom clustlm.arpa.writer import write_arpa\n"
    "model = clustlm.load(sys.argv[1], device='cpu')",
    work="write_arpa(Path('lm.arpa'), model)",
)
_READ = _TIMED.format(
    prepare="from clustlm.arpa.reader import read_arpa", work="read_arpa(Path(sys.argv[1]))"
)


def run(bench: Bench) -> None:
    """Each direction in a process of its own, and then both forms on the same test text."""
    train, test = bench.plain("gutenberg/part-1.txt.bz2"), bench.plain("brown-test.txt.gz")
    parts = ("data=text", f"data.dev={test}", f"data.test={test}", "plots=false")
    trained = bench.clustlm(*parts, f"data.train={train}", "clusterer=none", "lm=word", timed=False)
    written = bench.time(sys.executable, "-c", _WRITE, trained.folder)
    arpa = written.folder / "lm.arpa"
    read = bench.time(sys.executable, "-c", _READ, arpa)
    scored = bench.clustlm(*parts, "lm=file", f"lm.path={arpa}", timed=False)

    with arpa.open(encoding="utf-8") as file:
        head = file.read(200).splitlines()
    ngrams = sum(int(line.partition("=")[2]) for line in head if line.startswith("ngram "))
    rows = [
        (
            name,
            float((step.folder / "stdout").read_text()),
            step.seconds,
            round(step.megabytes),
            f"{judged.metrics['test_perplexity']:.3f}",
        )
        for name, step, judged in (("write", written, trained), ("read back", read, scored))
    ]
    bench.table(
        f"ARPA: a trigram of 10M tokens, {ngrams:,} n-grams in {arpa.stat().st_size / 1e6:.0f} MB",
        ("Step", "Seconds", "With start-up", "Peak MB", "The model's perplexity"),
        rows,
    )
    arpa.unlink()
