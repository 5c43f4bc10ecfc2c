"""The greedy merging of Brown, Della Pietra, deSouza, Lai and Mercer (1992), Section 3."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from clustlm.clustering.exchange.words import exchange
from clustlm.clustering.judge import judge
from clustlm.clustering.merging.dendrogram import check_leaves, tree_of
from clustlm.clustering.merging.pair_gains import PairGains
from clustlm.clustering.starts import check_num_classes, place_unseen
from clustlm.core import BOUNDARY, Clustering, Findings, Partition, Progress, Step, Tree, silent
from clustlm.core.sparse import offsets_of, sort_keys, sum_by
from clustlm.core.values import saved, to_device
from clustlm.counts.bigrams import Bigrams, class_pair_counts
from clustlm.methods.build import method
from clustlm.methods.clusterers import Brown, Exchange

REPORTS = 20
"""How many times the window reports its progress."""
ONE_THREAD_CLASSES = 700
"""A window up to this size is faster on one thread than on several."""


@saved("window_checkpoint")
class MergeCheckpoint:
    """The state of the merging window just after `word` was added to it."""

    word: int
    class_of: Tensor
    empty: tuple[int, ...]
    pairs: tuple[Tensor, ...]


def _check(bigrams: Bigrams, keys: Brown) -> None:
    check_leaves(keys.num_classes)
    check_num_classes(bigrams.vocabulary, keys.num_classes)


@method(_check)
def brown(
    bigrams: Bigrams, *, keys: Brown, seed: int = 0, progress: Progress = silent, resume: Any = None
) -> Clustering:
    """M classes and the binary tree over them, whose paths are the words' bit strings.

    Merging runs on the CPU whatever the device. It takes millions of tiny steps, each of which
    depends on the one before, so a GPU would spend all its time launching kernels.
    """
    on_cpu, vocabulary = to_device(bigrams, "cpu"), bigrams.vocabulary

    def report(step: Step) -> None:
        progress(replace(step, class_of=to_device(step.class_of, vocabulary.device)))

    if keys.leaves == "window":
        partition = window_classes(on_cpu, keys.num_classes, report, to_device(resume, "cpu"))
        findings = Findings()
    else:
        search = Exchange(num_classes=keys.num_classes, anneal_sweeps=keys.anneal_sweeps)
        found = exchange(bigrams, keys=search, seed=seed, progress=progress, resume=resume)
        partition = to_device(found.partition, "cpu")
        findings = Findings({"engine": found.findings.metrics["engine"]})
    tree = to_device(brown_tree(on_cpu, partition), vocabulary.device, vocabulary)
    return Clustering(tree.leaves, tree, findings=findings)


def brown_tree(bigrams: Bigrams, partition: Partition) -> Tree:
    """The tree over any classes: merge the two that lose least information, until one is left."""
    size = partition.num_classes
    check_leaves(size)
    pairs = PairGains(class_pair_counts(bigrams, partition))
    for number in range(1, size + 1):
        pairs.open(number)
    return tree_of(partition, [pairs.merge_best() for _ in range(size - 1)])


def window_classes(
    bigrams: Bigrams, num_classes: int, progress: Progress, resume: MergeCheckpoint | None
) -> Partition:
    """Give each word in turn, commonest first, a class; whenever there are M + 1, merge two.

    The words still to come share one more class, which is never merged. So the criterion is at
    all times the likelihood of a class bigram of the whole text.
    """
    # The tensors are small, so autograd's bookkeeping and waking a second thread would both take a
    # noticeable share of the time.
    threads = torch.get_num_threads()
    torch.set_num_threads(threads if num_classes > ONE_THREAD_CLASSES else 1)
    try:
        with torch.inference_mode():
            class_of = _slide_window(bigrams, num_classes, progress, resume)
    finally:
        torch.set_num_threads(threads)
    return place_unseen(bigrams.vocabulary, class_of)


def _slide_window(
    bigrams: Bigrams, num_classes: int, progress: Progress, resume: MergeCheckpoint | None
) -> Tensor:
    vocabulary = bigrams.vocabulary
    seen, waiting = vocabulary.num_seen, num_classes + 2
    class_of = torch.full_like(vocabulary.counts, waiting)
    class_of[BOUNDARY] = BOUNDARY
    neighbours = _Neighbours(bigrams, waiting + 1)
    pairs = PairGains(class_pair_counts(bigrams, Partition(vocabulary, class_of)))
    members: dict[int, list[int]] = {}
    empty, interval = list(range(num_classes + 1, 0, -1)), -(-seen // REPORTS)
    if resume:
        class_of.copy_(resume.class_of)
        for tensor, kept_safe in zip(pairs.state, resume.pairs, strict=True):
            tensor.copy_(kept_safe)
        for word, number in enumerate(class_of[1 : resume.word + 1].tolist(), start=1):
            members.setdefault(number, []).append(word)
        empty = list(resume.empty)
    for word in range(resume.word + 1 if resume else 1, seen + 1):
        class_of[word] = new = empty.pop()
        members[new] = [word]
        pairs.split(waiting, new, neighbours.profile(word, class_of))
        if not empty:
            kept, gone = pairs.merge_best()
            class_of[word if members[gone] == [word] else members[gone]] = kept
            members[kept] += members.pop(gone)
            empty.append(gone)
        if word % interval == 0 or word == seen:
            values = judge(bigrams, Partition.from_labels(vocabulary, class_of))
            state = tuple(map(torch.clone, pairs.state))
            at = MergeCheckpoint(word, class_of.clone(), tuple(empty), state)
            index, last = -(-word // interval), -(-seen // interval)
            progress(Step(index, values, last, class_of=class_of, checkpoint=at))
    return class_of


class _Neighbours:
    """The bigram counts by word, to be pooled into K classes."""

    def __init__(self, bigrams: Bigrams, size: int) -> None:
        self.size = size
        words, order = sort_keys(torch.cat([bigrams.second, bigrams.first]))
        self.offsets = offsets_of(words, len(bigrams.vocabulary)).tolist()
        self.others = torch.cat([bigrams.first, bigrams.second])[order]
        self.side_starts = (order >= len(bigrams.counts)) * size
        self.counts = bigrams.counts.repeat(2)[order].double()

    def profile(self, word: int, class_of: Tensor) -> Tensor:
        """How often each class comes before the word, and after it: (2, K)."""
        span = slice(self.offsets[word], self.offsets[word + 1])
        cells = class_of.index_select(0, self.others[span]).add_(self.side_starts[span])
        return sum_by(cells, self.counts[span], 2 * self.size).view(2, self.size)
