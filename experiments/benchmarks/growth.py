"""Memory and time at ten times the tokens, with new n-grams throughout. It needs 60 GB of disk.

The text is the Gutenberg text, once or ten times over, with the words of each line shuffled anew.
"""

import random

from experiments.benchmarks.harness import Bench
from experiments.benchmarks.memory import five_gram
from experiments.benchmarks.scale import gutenberg


def run(bench: Bench) -> None:
    """The 5-gram of each text, with `memory=600M`."""
    source, text, rows = gutenberg(bench)["40M"], bench.work / "shuffled.txt", []
    for times in (1, 10):
        dice, tokens = random.Random(0), 0
        with text.open("wb") as shuffled:
            for _ in range(times):
                with source.open("rb") as lines:
                    for words in filter(None, map(bytes.split, lines)):
                        dice.shuffle(words)
                        shuffled.write(b" ".join(words) + b"\n")
                        tokens += len(words) + 1
        done = five_gram(bench, text, "600M")
        size, each = int((done.folder / "size").read_text()), done.seconds / tokens * 1e6
        rows.append((f"{tokens / 1e6:.0f}M", size / 1e9, done.seconds, each, round(done.megabytes)))
    text.unlink()
    header = ("Tokens", "Model, GB", "Seconds", "For a million tokens", "MB")
    bench.table("Shuffled text in 600 MB", header, rows)
