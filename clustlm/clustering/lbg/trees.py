"""The clusterers: the Z model and Model I (`lbg`), and Model II (`pos_trees`)."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from clustlm.clustering.lbg.drawing import draw_tree
from clustlm.clustering.lbg.growth import Sample, grow
from clustlm.clustering.lbg.profiles import WordContexts, context_profiles, outline_profiles
from clustlm.core import ClustlmError, Corpus, Factor, Findings, Plot, Progress, Step, silent
from clustlm.core.classes import Clustering, Membership, Partition, Tree
from clustlm.core.progress import Start
from clustlm.core.sparse import dense_ids, sum_by
from clustlm.core.vocabulary import BOUNDARY, END, Vocabulary
from clustlm.data.tags import token_tags, word_tags
from clustlm.methods.build import method
from clustlm.methods.clusterers import Lbg, PosTrees, TopDown

MIN_SHARE = 0.05
"""With soft membership, a tag with a lower P(tag | word) is dropped, unless it is the likeliest."""


def _check_context(keys: Lbg, tags: Membership | None = None) -> None:
    if keys.context != "words" and tags is None:
        raise ClustlmError(
            f"clusterer.context={keys.context} needs tags, and this text has none. "
            "Set data.tagger=en, de or nl, or use data=tagged."
        )


@method(_check_context)
def lbg(
    train: Corpus,
    tags: Membership | None = None,
    *,
    keys: Lbg,
    seed: int = 0,
    progress: Progress = silent,
) -> Clustering:
    """One tree over the vocabulary, by word contexts (Section 2) or tag contexts (Section 3.1)."""
    vocabulary = train.vocabulary
    symbols = Factor(train.tokens, vocabulary.words)
    if tags is not None and keys.context != "words":
        symbols = token_tags(train, tags, keys.context.removesuffix("_tags"))
    words = vocabulary.counts[1:].nonzero()[:, 0] + 1
    counts, roots = vocabulary.counts[words].double(), torch.zeros_like(words)
    thresholds = torch.full_like(counts, keys.threshold)
    sample = Sample(*_profiles(train, symbols, words, keys), counts, roots, thresholds)
    rows = _Rows(vocabulary, words, progress)
    return rows.clustering(grow(sample, keys, seed, rows.record) or [roots])


@method()
def pos_trees(
    train: Corpus, tags: Membership, *, keys: PosTrees, seed: int = 0, progress: Progress = silent
) -> Clustering:
    """A tree for each tag, with `levels` below the tags (Section 3.2).

    With `soft` membership a word is in the tree of each of its tags, at a weight of P(tag | word).
    """
    vocabulary, tags = train.vocabulary, word_tags(train, tags, keys.granularity)
    words, tag_of, shares = _readings(tags, soft=keys.membership == "soft")
    counts = vocabulary.counts[words] * shares
    used, roots = dense_ids(tag_of)
    thresholds = keys.threshold * sum_by(roots, counts, len(used))[roots]
    symbols = Factor(train.tokens, vocabulary.words)
    sample = Sample(*_profiles(train, symbols, words, keys), counts, roots, thresholds)
    rows = _Rows(vocabulary, words, progress)
    nodes = [roots, *grow(sample, keys, seed, rows.record)]
    names = [tags.names[tag] for tag in used.tolist()]
    found = rows.clustering(nodes, names)
    if keys.membership == "hard":
        return found
    return replace(found, membership=rows.membership(nodes[-1], shares, found.partition))


def _profiles(
    train: Corpus, symbols: Factor, words: Tensor, keys: TopDown
) -> tuple[WordContexts, WordContexts]:
    """The context profiles of `words` (R,): in full, and with the rarer symbols lumped together."""
    size, reach = len(symbols.names), keys.distance
    full = context_profiles(train, symbols.values, size, distance=reach, smoothed=keys.smoothed)
    return full.select(words), outline_profiles(train, symbols.values, distance=reach).select(words)


def _readings(tags: Membership, *, soft: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The (word, tag, share) rows to cluster, each (R,), with a word's likeliest tag first."""
    words = tags.vocabulary.counts[1:].nonzero()[:, 0] + 1
    row, tag_of, shares = tags.of(words)
    first = row.diff(prepend=row.new_full((1,), -1)) > 0
    kept = first | (shares >= MIN_SHARE) if soft else first
    row, tag_of, shares = row[kept], tag_of[kept], shares[kept]
    return words[row], tag_of, shares / sum_by(row, shares, len(words))[row]


class _Rows:
    """Turns the clusters of R rows into classes of words, and keeps the curves of GDI."""

    def __init__(self, vocabulary: Vocabulary, words: Tensor, progress: Progress) -> None:
        self.vocabulary, self.words, self.progress = vocabulary, words, progress
        self.gdi: list[tuple[int, float]] = []
        """The level and the GDI after each iteration."""
        first = (words.diff(prepend=words.new_zeros(1)) > 0).nonzero()[:, 0]
        self.rarest = first[vocabulary.counts[words[first]] == vocabulary.counts[words[-1]]]
        self.row_of = torch.full_like(vocabulary.counts, -1).scatter_(0, words[first], first)

    def record(self, level: int, gdi: float, moved: int, cluster_of: Tensor) -> None:
        self.gdi.append((level, gdi))
        values = {"gdi": gdi, "words_moved": moved, "classes": len(cluster_of.unique())}
        self.progress((Step if level else Start)(len(self.gdi) - 1, values))

    def clustering(self, nodes: list[Tensor], root_names: list[str] | None = None) -> Clustering:
        """The classes and their tree. An unseen word goes where most of the rarest words are."""
        leaves = nodes[-1]
        usual = (leaves == torch.bincount(leaves[self.rarest]).argmax()).byte().argmax()
        rows = torch.where(self.row_of < 0, usual, self.row_of)
        levels = [Partition.from_labels(self.vocabulary, node[rows]) for node in nodes]
        names = None
        if root_names:
            pairs = torch.stack([levels[0].class_of, nodes[0][rows]])[:, 1:].tolist()
            names = {number: root_names[root] for number, root in zip(*pairs, strict=True)}
        findings = draw_tree(levels, names) + self._curves()
        return Clustering(levels[-1], Tree.from_levels(levels), findings=findings)

    def membership(self, leaves: Tensor, shares: Tensor, partition: Partition) -> Membership:
        """P(class of `partition` | word). A leaf that is no word's first choice is left out."""
        seen = self.row_of >= 0
        class_of = leaves.new_zeros(int(leaves.max()) + 1)
        class_of.scatter_(0, leaves[self.row_of[seen]], partition.class_of[seen])
        unseen = (~seen).nonzero()[:, 0]
        return Membership.from_pairs(
            self.vocabulary,
            torch.cat([self.words, unseen]),
            torch.cat([class_of[leaves], partition.class_of[unseen]]),
            torch.cat([shares * (class_of[leaves] != BOUNDARY), torch.ones_like(unseen)]),
            [END, *map(str, range(1, partition.num_classes + 1))],
        )

    def _curves(self) -> Findings:
        """One falling curve, with a piece for each level that starts where the last one ended."""
        if not self.gdi:
            return Findings()
        curves: dict[str, Any] = {}
        for level in dict.fromkeys(level for level, _ in self.gdi[1:]):
            steps = [step for step, (at, _) in enumerate(self.gdi) if at == level]
            steps.insert(0, steps[0] - 1)
            curves[f"level {level}"] = (tuple(steps), tuple(self.gdi[step][1] for step in steps))
        plot = Plot("GDI while clustering", "LBG iteration", "GDI (nats)", curves)
        return Findings({"gdi": self.gdi[-1][1]}, plots=(plot,))
