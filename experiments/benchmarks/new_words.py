"""Filling a model's slots: the time and memory, a word's look-up, and the plain ARPA file."""

import json
import random
import resource
import sys
import time
from pathlib import Path

from experiments.benchmarks.harness import Bench

MILLION = 1_000_000


def run(bench: Bench) -> None:
    """The commands' own catalogue, and one of a million names. Each is timed in a new process."""
    data, large, dice = bench.data / "commands", bench.work / "million.tsv", random.Random(0)
    listed = [line.split("\t") for line in (data / "catalogue.tsv").read_text().splitlines()]
    words = sorted({word for _, phrase in listed for word in phrase.split()})
    with large.open("w") as file:
        for number in range(MILLION):  # one phrase in four has a word that no other has
            slot, phrase = dice.choice(listed)
            last = f"NAME{number}" if number % 4 == 0 else dice.choice(words)
            file.write(f"{slot}\t{dice.choice(words)} {phrase.split()[0]} {last}\n")
    rows = []
    for size, catalogue in ((len(listed), data / "catalogue.tsv"), (MILLION, large)):
        done = bench.time(sys.executable, "-m", "experiments.benchmarks.new_words", data, catalogue)
        rows.append([f"{size:,}", *json.loads((done.folder / "stdout").read_text())])
    header = ["Phrases", "`fill`, s", "First look-up, s", "Peak MB", "µs a word", "Plain ARPA, s"]
    bench.table("Filling slots", header, rows)


def measure(data: Path, catalogue: Path) -> list[object]:
    """One row of the table. Only the smaller catalogue is written as ARPA."""
    import clustlm
    from clustlm.adapters import kenlm
    from experiments.benchmarks.decoding_timer import timed, word_by_word

    base = clustlm.train(clustlm.read(data / "train.txt", method="slots"))
    kenlm.Model(clustlm.fill(base, {})).score("")  # loads the kernels
    filling, filled = timed(lambda: clustlm.fill(base, catalogue), 1)
    started, model = time.perf_counter(), kenlm.Model(filled)
    opening = time.perf_counter() - started
    lines = [line.split()[:-1] for line in (data / "test.trn").read_text().splitlines()] * 10
    seconds, scores = timed(lambda: word_by_word(kenlm, model, lines))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    is_small = catalogue.parent == data
    writing = timed(lambda: clustlm.export(filled, "lm.arpa"), 1)[0] if is_small else None
    return [f"{filling:.2f}", f"{opening:.2f}", peak, seconds / len(scores) * 1e6, writing]


if __name__ == "__main__":
    print(json.dumps(measure(*map(Path, sys.argv[1:]))))
