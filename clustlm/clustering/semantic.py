"""Semantic word classes: Kneser and Peters (1997), Section 2."""

from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.clustering.exchange.search import Search
from clustlm.clustering.starts import check_num_classes, numbered_as, place_unseen, starting_classes
from clustlm.core import ClustlmError, Corpus, Findings, Progress, Table, silent
from clustlm.core.classes import Clustering, Partition
from clustlm.core.sparse import sum_by
from clustlm.counts.documents import DocumentCounts, count_documents, cut_documents
from clustlm.methods.build import method
from clustlm.methods.clusterers import Semantic

LISTED_WORDS = 16


def check_documents(train: Corpus, piece_length: int | None, needed: int, step: str) -> None:
    """Refuse text with fewer than `needed` documents, and say which `piece_length` would do."""
    found = int((cut_documents(train, piece_length).document_offsets.diff() > 0).sum())
    if found < needed:
        length = max(1, min(500, len(train) // (2 * needed)))
        remedy = f"Put a blank line between documents, or set {step}.piece_length={length} to cut "
        remedy += "the text into pieces of that many words"
        raise ClustlmError(
            f"The training text has {found} document(s), and clustering by document needs "
            f"{needed} here. {remedy if len(train) >= 2 * needed else 'Give more text'}."
        )


def _check(train: Corpus, keys: Semantic) -> None:
    check_documents(train, keys.piece_length, 2, "clusterer")
    check_num_classes(train.vocabulary, keys.num_classes, keys.min_count)


@method(_check)
def semantic_classes(
    train: Corpus, *, keys: Semantic, seed: int = 0, progress: Progress = silent
) -> Clustering:
    """The M classes S(w) that maximise the likelihood under per-document class unigrams (Eq. 2)."""
    vocabulary, size = train.vocabulary, keys.num_classes
    least, criterion = keys.min_count, MaximumLikelihood()
    items = word_items(count_documents(cut_documents(train, keys.piece_length)))
    first = starting_classes(keys.start, vocabulary, size, min_count=least, seed=seed)
    schedule = Schedule(keys.anneal_sweeps, keys.tolerance, keys.max_sweeps)
    search = Search(
        items, first, criterion, size, schedule, min_count=least, engine=keys.engine, seed=seed
    )
    state = search.run(progress, stage="semantic_classes")
    partition = numbered_as(place_unseen(vocabulary, state.class_of, first), keys.start)
    metrics = {"criterion": state.value(), "semantic_perplexity": state.perplexity()}
    findings = Findings(metrics | {"engine": search.engine.name}, (_listing(partition),))
    return Clustering(partition, findings=findings)


def word_items(table: DocumentCounts) -> Items:
    """The words as rows over the documents. Their criterion and constant add up to Eq. 2."""
    n_log_n = MaximumLikelihood().cell
    constant = n_log_n(sum_by(table.words, table.counts, len(table.vocabulary)).double()).sum()
    constant -= n_log_n(sum_by(table.documents, table.counts, table.num_documents).double()).sum()
    shape = (len(table.vocabulary), table.num_documents)
    return Items.one_sided(table.words, table.documents, table.counts, shape, float(constant))


def _listing(partition: Partition) -> Table:
    rows = tuple(
        (number, len(words), " ".join(word[:30] for word in words[:LISTED_WORDS]))
        for number, words in partition.members().items()
    )
    return Table("Semantic classes", ("Class", "Words", "Commonest words"), rows, 0)
