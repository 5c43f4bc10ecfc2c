"""Metropolis beside greedy and Gibbs search, each given the same processor time.

The searches run in this process on one thread, so that only they are timed.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import torch

from clustlm.clustering.exchange.words import exchange
from clustlm.clustering.judge import judge
from clustlm.clustering.metropolis.search import metropolis
from clustlm.clustering.tags import hardened
from clustlm.core.classes import Clustering
from clustlm.counts.bigrams import count_bigrams
from clustlm.data.dataset import Dataset
from clustlm.data.tags import lexicon
from clustlm.evaluation.shannon import evaluate_shannon
from clustlm.lm.models.class_word import class_word_model

HEADER = ("Search", "Time", "Training", "Test", "Recognised", "Rank 1", "Ranks 1 to 5", "Game")
PROPOSALS = (10, 100)
PILOT_SWEEPS = 24
SLACK = 0.1
"""Gibbs search is run again, up to `TRIES` times, until its time is within this share."""
TRIES = 4


def rows(data: Dataset) -> Iterator[tuple[object, ...]]:
    """All start from the hardened tags, as in Table 1. Time is a share of Metropolis's longest."""
    torch.set_num_threads(1)
    bigrams = count_bigrams(data.train)
    start = hardened(lexicon(data.train), bigrams)
    shared = {"start": start, "num_classes": start.num_classes, "min_count": 5}
    anneal, sweep = partial(metropolis, bigrams, **shared), partial(exchange, bigrams, **shared)
    anneal(proposals=1)  # loads both kernels
    sweep(anneal_sweeps=6)

    runs = {"Greedy, until no move pays": _timed(partial(sweep, anneal_sweeps=0, tolerance=0))}
    sweeps, gibbs = PILOT_SWEEPS, _timed(partial(sweep, anneal_sweeps=PILOT_SWEEPS))
    for proposals in PROPOSALS:
        run = runs[f"Metropolis, {proposals} proposals"] = _timed(
            partial(anneal, proposals=proposals, greedy_end=False)
        )
        runs[f"Metropolis, {proposals} proposals, then greedy"] = _timed(
            partial(anneal, proposals=proposals)
        )
        budget = run[0]
        for _ in range(TRIES):
            if abs(gibbs[0] / budget - 1) > SLACK:
                sweeps = max(1, round(sweeps * budget / gibbs[0]))
                gibbs = _timed(partial(sweep, anneal_sweeps=sweeps))
        runs[f"Gibbs, {sweeps} sweeps"] = gibbs

    for name, (seconds, found) in runs.items():
        model = class_word_model(data.train, data.dev, found.partition)
        metrics = evaluate_shannon(model, data.test).metrics
        game = [
            metrics["shannon"][k] for k in ("recognised", "rank_1", "ranks_1_to_5", "perplexity")
        ]
        training = judge(bigrams, found.partition)["train_perplexity"]
        yield name, f"{seconds / budget:.2f}", training, metrics["test_perplexity"], *game


def _timed(search: Callable[[], Clustering]) -> tuple[float, Clustering]:
    started = time.process_time()
    found = search()
    return time.process_time() - started, found
