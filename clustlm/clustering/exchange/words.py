"""Word classes from bigram counts: the two clusterers of Kneser and Ney (1993)."""

from dataclasses import replace
from functools import partial
from typing import Any

from clustlm.clustering.exchange.criteria import (
    Criterion,
    LeavingOneOut,
    MaximumLikelihood,
    check_criterion,
)
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.prior import Prior
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.clustering.exchange.search import Checkpoint, Search
from clustlm.clustering.starts import (
    check_num_classes,
    filled_up,
    numbered_as,
    place_by_spelling,
    place_unseen,
    starting_classes,
)
from clustlm.core import Clustering, ClustlmError, Findings, Progress, silent
from clustlm.counts.bigrams import Bigrams
from clustlm.methods.build import method
from clustlm.methods.clusterers import Exchange, LeaveOneOut, Morphological

MAX_CLASSES = 16_000
"""The engines take 16 M² bytes, and annealing opens 40% more classes: 8 GB at this limit."""


def _check(bigrams: Bigrams, keys: Exchange) -> None:
    """Check a user's criterion, and `num_classes` unless that may find its own number of classes.

    Before the run, a user's criterion is still a config dict, so it is assumed that it may.
    """
    if not isinstance(keys.criterion, dict | None):
        check_criterion(keys.criterion, bigrams.vocabulary.device)
    if not getattr(keys.criterion, "finds_classes", isinstance(keys.criterion, dict)):
        check_num_classes(bigrams.vocabulary, keys.num_classes, keys.min_count)


@method(_check)
def exchange(
    bigrams: Bigrams,
    *,
    keys: Exchange,
    seed: int = 0,
    progress: Progress = silent,
    resume: Checkpoint | None = None,
) -> Clustering:
    """The M classes that maximise the likelihood of the class bigram (Eq. 5), or `criterion`.

    A `start` with over M classes is merged down.
    """
    criterion: Any = keys.criterion or MaximumLikelihood()
    return _search(bigrams, keys, criterion, seed, progress, resume)


@method(_check)
def morphological(
    bigrams: Bigrams,
    *,
    keys: Morphological,
    seed: int = 0,
    progress: Progress = silent,
    resume: Checkpoint | None = None,
) -> Clustering:
    """`exchange`, with a prior over word types after Clark (2003): see `prior.py`."""
    criterion: Any = keys.criterion or MaximumLikelihood()
    return _search(bigrams, keys, criterion, seed, progress, resume)


@method()
def leaving_one_out(
    bigrams: Bigrams,
    *,
    keys: LeaveOneOut,
    seed: int = 0,
    progress: Progress = silent,
    resume: Checkpoint | None = None,
) -> Clustering:
    """The classes, and their number, that maximise the leaving-one-out likelihood (Eq. 11).

    `num_classes` is only an upper limit. A `random` or `frequent` start begins with that many.
    """
    return _search(bigrams, keys, LeavingOneOut(keys.discount), seed, progress, resume)


def _search(
    bigrams: Bigrams,
    keys: Exchange | LeaveOneOut,
    criterion: Criterion,
    seed: int,
    progress: Progress,
    resume: Checkpoint | None,
) -> Clustering:
    vocabulary, size, least = bigrams.vocabulary, keys.num_classes or MAX_CLASSES, keys.min_count
    if size > MAX_CLASSES:
        raise ClustlmError(f"Set clusterer.num_classes to {MAX_CLASSES} or less, not {size}.")
    if least < criterion.min_class_count:
        raise ClustlmError(
            f"{type(criterion).__name__} is undefined for a class seen once. "
            f"Set clusterer.min_count to {criterion.min_class_count} or more."
        )
    first = starting_classes(keys.start, vocabulary, size, min_count=least, seed=seed)
    items = Items.two_sided(bigrams.first, bigrams.second, bigrams.counts, vocabulary.counts)
    if weight := _prior_weight(keys, criterion):
        items = replace(items, prior=Prior.of(vocabulary, weight))
    schedule = Schedule(keys.anneal_sweeps, keys.tolerance, keys.max_sweeps, bool(weight))
    searching = partial(Search, min_count=least, engine=keys.engine, seed=seed)
    search = searching(items, first, criterion, size, schedule)
    state = search.run(progress, resume)
    if weight and not criterion.finds_classes and state.num_classes < size:
        filled = filled_up(
            place_unseen(vocabulary, state.class_of).class_of, vocabulary.counts >= least, size
        )
        state = searching(items, filled, criterion, size, replace(schedule, anneal_sweeps=0)).run()
    metrics = {"criterion": state.value(), "train_perplexity": state.perplexity()}
    findings = Findings(metrics | {"engine": search.engine.name})
    if weight:
        findings += Findings({"prior": weight})
        classes = place_by_spelling(bigrams, state.class_of, state.cells)
    else:
        classes = place_unseen(vocabulary, state.class_of, first)
    return Clustering(numbered_as(classes, keys.start), findings=findings)


def _prior_weight(keys: Exchange | LeaveOneOut, criterion: Criterion) -> float:
    """The more classes a rare word can choose from, the better one fits its neighbours by chance.

    So `auto` grows with M. The rule follows the best weights on held-out text in four languages.
    """
    if (given := getattr(keys, "prior", 0.0)) != "auto":
        return float(given)
    size = 0 if criterion.finds_classes else keys.num_classes or 0
    return round(min(max((size / 35) ** 0.28, 1.0), 2.5), 2)
