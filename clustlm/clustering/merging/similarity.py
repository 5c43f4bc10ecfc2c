"""Word classes by similarity: Yuan, Section 3."""

import torch
from torch import Tensor

from clustlm.clustering.merging.dendrogram import MAX_LEAVES, check_leaves, labels_after, tree_of
from clustlm.clustering.merging.linkage import average_linkage
from clustlm.clustering.merging.word_similarity import WordSimilarity
from clustlm.clustering.starts import check_num_classes, place_unseen
from clustlm.core import Clustering, ClustlmError, Findings, Plot, require_memory
from clustlm.core.sparse import sum_by
from clustlm.counts.bigrams import Bigrams
from clustlm.methods.build import method
from clustlm.methods.clusterers import Similarity

MAX_WORDS = 30_000
"""The table of similarities takes 4 bytes a pair: 3.6 GB at this limit."""


def _num_merged(bigrams: Bigrams, keys: Similarity) -> int:
    """How many words are merged bottom-up. Refuses sizes that cannot work."""
    vocabulary, num_classes, max_words = bigrams.vocabulary, keys.num_classes, keys.max_words
    check_leaves(num_classes)
    check_num_classes(vocabulary, num_classes)
    wanted = max(500, round(1.4 * num_classes)) if max_words is None else max_words
    if (size := min(wanted, vocabulary.num_seen)) > MAX_WORDS:
        raise ClustlmError(
            f"Comparing {size:,} words with each other takes {4e-9 * size**2:.1f} GB. Set "
            f"clusterer.max_words to {MAX_WORDS} or less; the other words join a class afterwards."
        )
    what = f"Comparing {size:,} words with each other"
    require_memory(4 * size**2, vocabulary.device, what, "Lower clusterer.max_words")
    if num_classes > size:
        raise ClustlmError(
            f"{max_words} words cannot be merged into {num_classes} classes. "
            "Raise clusterer.max_words or lower clusterer.num_classes."
        )
    return size


@method(_num_merged)
def similarity_classes(bigrams: Bigrams, *, keys: Similarity) -> Clustering:
    """Merge the `max_words` commonest words bottom-up; each other word joins its nearest class.

    Merging stops at `num_classes`, or before that when no two classes have a similarity of
    `threshold` or more. The merges that would have followed make the tree. The default
    `max_words` is small, because rare words merge into poor classes.
    """
    vocabulary, size = bigrams.vocabulary, _num_merged(bigrams, keys)
    settings = keys.side, keys.context_words, keys.min_pair_count
    similarity = WordSimilarity.from_bigrams(bigrams, *settings)
    weights = vocabulary.counts[1 : size + 1].tolist()
    merges, heights = average_linkage(_table(similarity, size), weights)
    cut, notes = _stop(heights, keys.num_classes, keys.threshold)

    # A class's label is the index of its commonest word, so sorting the labels numbers the classes
    # as a Partition does.
    number = labels_after(merges[:cut], size, vocabulary.device).unique(return_inverse=True)[1] + 1
    class_of = _join_others(similarity, torch.cat([number.new_zeros(1), number]))
    partition, numbers = place_unseen(vocabulary, class_of), number.tolist()
    tree = tree_of(partition, [(numbers[kept], numbers[gone]) for kept, gone in merges[cut:]])
    curve = (tuple(range(size, 1, -1)), tuple(heights))
    plot = Plot("Similarity of each merge", "classes", "similarity", {"merges": curve}, log_x=True)
    findings = Findings(plots=(plot,) if heights else (), notes=notes)
    return Clustering(partition, tree, findings=findings)


def _table(similarity: WordSimilarity, size: int) -> Tensor:
    """Eq. 4 among the words 1 to `size`, (size, size) float32."""
    table = similarity.values.new_empty(size, size)
    for words, block in similarity.blocks(range(1, size + 1), size + 1):
        table[words.start - 1 : words.stop - 1] = block[:, 1:]
    return table


def _stop(
    heights: list[float], num_classes: int, threshold: float | None
) -> tuple[int, tuple[str, ...]]:
    """How many of the merges are made (step e), and a note for the report on why they stopped."""
    size = len(heights) + 1
    if threshold is None:
        return size - num_classes, ()
    above = sum(height >= threshold for height in heights)
    if size - above > MAX_LEAVES:
        raise ClustlmError(
            f"clusterer.threshold={threshold:g} leaves {size - above:,} classes, and the memory "
            f"budget allows {MAX_LEAVES:,}. Set it below {heights[-MAX_LEAVES]:.3g}."
        )
    if above >= size - num_classes:
        note = f"Merging reached num_classes={num_classes} before threshold={threshold:g}."
        note += " Lower clusterer.num_classes to merge further." if num_classes > 1 else ""
    elif above:
        note = f"Merging stopped at threshold={threshold:g}, with {size - above:,} classes."
    else:
        note = f"threshold={threshold:g} merged nothing: the best similarity is {heights[0]:.3g}."
    return min(above, size - num_classes), (note,)


def _join_others(similarity: WordSimilarity, merged: Tensor) -> Tensor:
    """The class of every word (V,). Each word after the N `merged` ones joins its nearest class.

    Similarity to a class is Eq. 6. A word with similarity 0 to every class joins the class with
    most of the rarest words.
    """
    counts, size = similarity.vocabulary.counts, int(merged.max()) + 1
    weights = counts[: len(merged)]
    shares = (weights / sum_by(merged, weights, size)[merged]).float()
    class_of = torch.cat([merged, merged.new_zeros(len(counts) - len(merged))])
    others = range(len(merged), similarity.vocabulary.num_seen + 1)
    for words, block in similarity.blocks(others, len(merged)):
        to_classes = sum_by(merged, block.mul_(shares).T.contiguous(), size)
        class_of[words] = to_classes.argmax(0)  # the boundary's class if all are 0
    rarity = sum_by(class_of, counts.clamp(min=1).double() ** -4, size)
    class_of[1:].masked_fill_(class_of[1:] == 0, rarity[1:].argmax() + 1)
    return class_of
