"""Word classes from bigram counts: the two clusterers of Kneser and Ney (1993)."""

from clustlm.clustering.exchange.criteria import Criterion, LeavingOneOut, MaximumLikelihood
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.clustering.exchange.search import Checkpoint, Search
from clustlm.clustering.starts import check_num_classes, place_unseen, starting_classes
from clustlm.core.classes import Clustering, Partition
from clustlm.core.errors import ClustlmError
from clustlm.core.findings import Findings
from clustlm.core.progress import Progress, silent
from clustlm.counts.bigrams import Bigrams

MAX_CLASSES = 16_000
"""The engines keep 16 M² bytes, and half as many classes again while annealing: 9 GB here."""


def exchange(
    bigrams: Bigrams,
    *,
    num_classes: int = 350,
    start: str | Partition = "frequent",
    min_count: int = 1,
    anneal_sweeps: int = 48,
    tolerance: float = 0.001,
    max_sweeps: int | None = None,
    criterion: Criterion | None = None,
    engine: str = "auto",
    seed: int = 0,
    progress: Progress = silent,
    resume: Checkpoint | None = None,
) -> Clustering:
    """The M classes that maximise the likelihood of the class bigram (Eq. 5), or `criterion`.

    `anneal_sweeps` trades time for quality. A `start` with over M classes is merged down.
    """
    vocabulary, criterion = bigrams.vocabulary, criterion or MaximumLikelihood()
    if num_classes > MAX_CLASSES:
        raise ClustlmError(
            f"Set clusterer.num_classes to {MAX_CLASSES} or less, not {num_classes}."
        )
    if min_count < criterion.min_class_count:
        raise ClustlmError(
            f"{type(criterion).__name__} is undefined for a class seen once. "
            f"Set clusterer.min_count to {criterion.min_class_count} or more."
        )
    if not criterion.finds_classes:
        check_num_classes(vocabulary, num_classes, min_count)
    first = starting_classes(start, vocabulary, num_classes, min_count=min_count, seed=seed)
    items = Items.two_sided(bigrams.first, bigrams.second, bigrams.counts, vocabulary.counts)
    schedule = Schedule(anneal_sweeps, tolerance, max_sweeps)
    search = Search(
        items,
        first,
        criterion,
        num_classes,
        schedule,
        min_count=min_count,
        engine=engine,
        seed=seed,
    )
    state = search.run(progress, resume)
    findings = Findings({"criterion": state.value(), "train_perplexity": state.perplexity()})
    return Clustering(place_unseen(vocabulary, state.class_of, first), findings=findings)


def leaving_one_out(
    bigrams: Bigrams,
    *,
    num_classes: int | None = None,
    start: str | Partition = "one",
    min_count: int = 5,
    discount: float = 0.75,
    anneal_sweeps: int = 0,
    tolerance: float = 0.0001,
    max_sweeps: int | None = None,
    engine: str = "auto",
    seed: int = 0,
    progress: Progress = silent,
    resume: Checkpoint | None = None,
) -> Clustering:
    """The classes, and their number, that maximise the leaving-one-out likelihood (Eq. 11).

    `num_classes` is only an upper limit, and the number that a random or frequent start fills.
    """
    if not 0 < discount < 1:
        raise ClustlmError(f"clusterer.discount is {discount}. Choose it between 0 and 1.")
    if num_classes is None and start in ("frequent", "random"):
        raise ClustlmError(f"clusterer.start={start} needs a number. Set clusterer.num_classes.")
    return exchange(
        bigrams,
        num_classes=num_classes or MAX_CLASSES,
        start=start,
        min_count=min_count,
        anneal_sweeps=anneal_sweeps,
        tolerance=tolerance,
        max_sweeps=max_sweeps,
        criterion=LeavingOneOut(discount),
        engine=engine,
        seed=seed,
        progress=progress,
        resume=resume,
    )
