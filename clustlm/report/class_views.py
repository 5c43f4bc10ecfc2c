"""Ways to look at a partition: sample words, sizes, the class-pair heat map, and word vectors."""

import numpy as np
import torch
from torch import Tensor

from clustlm.core import Partition, Table
from clustlm.core.sparse import sum_by
from clustlm.counts.bigrams import Bigrams
from clustlm.report.dashboard import Dashboard
from clustlm.report.heat_map import heat_map
from clustlm.report.text import show

SAMPLE_CLASSES, SAMPLE_WORDS = 40, 12
MAPPED_CLASSES, READABLE_CLASSES = 100, 30
PROJECTED_CLASSES, PROJECTED_WORDS, DIMENSIONS = 45, 25, 24
"""TensorBoard's projector colours points by class only if there are at most 50 classes."""


def sample_classes(partition: Partition) -> Table:
    """A table of the commonest words of some classes, chosen for having several frequent words."""
    members = partition.members()
    tokens = partition.token_counts().tolist()
    rows = tuple(
        (g, len(members[g]), tokens[g], " ".join(word[:30] for word in members[g][:SAMPLE_WORDS]))
        for g in _richest(partition, SAMPLE_CLASSES).tolist()
        if g in members
    )
    return Table("Sample classes", ("Class", "Words", "Tokens", "Commonest words"), rows, 8)


def add_to_dashboard(dashboard: Dashboard, partition: Partition, bigrams: Bigrams) -> None:
    """Class sizes, the heat map, and words in the projector."""
    words = torch.bincount(partition.class_of)[1:]
    for name, sizes in (("words", words), ("tokens", partition.token_counts()[1:])):
        dashboard.histogram(f"class_sizes/log10_{name}", np.log10(sizes.clamp(min=1).cpu().numpy()))
    lowest = torch.arange(min(partition.num_classes, MAPPED_CLASSES) + 1, device=words.device)
    commonest = partition.token_counts().argsort(descending=True, stable=True)[:READABLE_CLASSES]
    for name, shown in (("commonest_classes", commonest), ("log_ratio_to_chance", lowest)):
        dashboard.image(f"class_pairs/{name}", _heat_map(partition, bigrams, shown))
    classes = _richest(partition, PROJECTED_CLASSES)
    chosen = torch.cat([(partition.class_of == g).nonzero()[:PROJECTED_WORDS, 0] for g in classes])
    names = [partition.vocabulary.words[word][:30] for word in chosen.tolist()]
    first: dict[int, str] = {}
    pairs = zip(partition.class_of[chosen].tolist(), names, strict=True)
    labels = [f"{g}: {first.setdefault(g, name)}" for g, name in pairs]
    dashboard.embedding(_vectors(partition, bigrams, chosen), {"word": names, "class": labels})


def _richest(partition: Partition, number: int) -> Tensor:
    """The `number` classes whose eighth commonest word is most frequent."""
    class_of, counts = partition.class_of, partition.vocabulary.counts
    sizes = torch.bincount(class_of)
    eighth = class_of.argsort(stable=True)[sizes.cumsum(0) - sizes + (sizes - 1).clamp(max=7)]
    merit = counts[eighth] * (sizes >= 8) + sizes.clamp(max=8) / 9
    return merit[1:].argsort(descending=True, stable=True)[:number] + 1


def _heat_map(partition: Partition, bigrams: Bigrams, classes: Tensor) -> np.ndarray:
    """ln(N(g1, g2) / its expected count) among `classes` (K,): red above 0, blue below."""
    size = len(classes) + 1  # the last index pools all others
    place = classes.new_full((partition.num_classes + 1,), size - 1)
    place[classes] = torch.arange(size - 1, device=place.device)
    class_of = place[partition.class_of]
    cells = class_of[bigrams.first] * size + class_of[bigrams.second]
    pairs = sum_by(cells, bigrams.counts, size * size).view(size, size).double()
    chance = pairs.sum(1, keepdim=True) * pairs.sum(0) / pairs.sum()
    ratio = ((pairs + 0.5) / (chance + 0.5)).log()[:-1, :-1].cpu().numpy()
    labels, index_of = [f"{number}:" for number in classes.tolist()], class_of.cpu().numpy()
    for index in range(size - 1):
        for word in np.flatnonzero(index_of == index)[:2]:
            labels[index] += " " + show(partition.vocabulary.words[word][:9])
    return heat_map(
        ratio, 4, labels, "Rows: a word. Columns: the next. Colour: ln (count / chance)"
    )


def _vectors(partition: Partition, bigrams: Bigrams, words: Tensor) -> np.ndarray:
    """A vector for each word: PCA of the square roots of its neighbouring classes' frequencies."""
    size = min(partition.num_classes, 2 * MAPPED_CLASSES) + 1
    row_of = torch.full_like(partition.class_of, len(words))
    row_of[words] = torch.arange(len(words), device=words.device)
    class_of, sides = partition.class_of.clamp(max=size - 1), []
    for word, other in ((bigrams.first, bigrams.second), (bigrams.second, bigrams.first)):
        cells = row_of[word] * size + class_of[other]
        sides.append(sum_by(cells, bigrams.counts, (len(words) + 1) * size).view(-1, size)[:-1])
    counts = torch.cat(sides, dim=1).cpu().double()
    roots = (counts / counts.sum(1, keepdim=True).clamp(min=1)).sqrt()
    roots -= roots.mean(0)
    return (roots @ torch.linalg.eigh(roots.T @ roots)[1][:, -DIMENSIONS:]).flip(1).numpy()
