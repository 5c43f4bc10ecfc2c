"""How far the fused kernel is from what this processor can do.

To score a word against all classes, any method must read one row of the class table for each class
among the word's neighbours. The limit is the time in which torch's `embedding_bag`, a tuned vector
routine, merely adds up those rows: no pooling, logarithms, exact gains or moves.
"""

import json
import sys
import timeit

from experiments.benchmarks.harness import Bench
from experiments.benchmarks.scale import gutenberg


def run(bench: Bench) -> None:
    """One greedy sweep over converged classes, on one thread."""
    texts = {("Brown", 350): bench.plain("brown-train.txt.gz")}
    texts["Gutenberg, 10M", 1000] = gutenberg(bench)["10M"]
    rows = []
    for (name, classes), text in texts.items():
        done = bench.once(sys.executable, "-m", __name__, text, classes)
        cells, *seconds = json.loads((done.folder / "stdout").read_text())
        rows.append((name, classes, cells / 1e6, *(1000 * time for time in seconds)))
    header = ("Text", "M", "Million cells", "Full sweep, ms", "Shortlists, ms", "Limit, ms")
    bench.table("The kernel against the limit", header, rows)


def measure(path: str, classes: int) -> tuple[float, ...]:
    """The cells that a full sweep reads, and the seconds of both sweeps and of the bare sums."""
    import torch

    from clustlm.clustering.exchange.criteria import MaximumLikelihood
    from clustlm.clustering.exchange.engine import RARE_COUNT
    from clustlm.clustering.exchange.items import Items
    from clustlm.clustering.exchange.moves import Profiles
    from clustlm.clustering.exchange.search import Search
    from clustlm.clustering.starts import starting_classes
    from clustlm.data.forms import stream_bigrams
    from clustlm.data.sources import text

    torch.set_num_threads(1)
    bigrams = stream_bigrams(text(path))
    items = Items.two_sided(
        bigrams.first, bigrams.second, bigrams.counts, bigrams.vocabulary.counts
    )
    start = starting_classes("frequent", bigrams.vocabulary, classes, min_count=1, seed=0)
    search = Search(items, start, MaximumLikelihood(), classes, engine="fused")
    table = search.run().table.float()
    blocks = [Profiles.of(search.state, block) for block in search.movable.split(512)]

    def add_rows() -> None:
        for block in blocks:
            torch.nn.functional.embedding_bag(block.columns, table, block.offsets[:-1], mode="sum")

    def sweep(renew: bool) -> None:
        search.shortlists[:, 0] *= (items.totals > RARE_COUNT) & (not renew)
        search.engine.step(search.movable)

    jobs = (lambda: sweep(renew=True), lambda: sweep(renew=False), add_rows)
    seconds = (min(timeit.repeat(job, number=1, repeat=9)) for job in jobs)
    return sum(len(block.columns) for block in blocks) * table.shape[1], *seconds


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
