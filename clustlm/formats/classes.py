"""Word classes to and from files: ours, mkcls's, ClusterCat's, Brown paths and SRILM's."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import torch
from torch import Tensor

from clustlm.clustering.starts import place_unseen
from clustlm.core import END, START, UNKNOWN, ClustlmError, Findings, Vocabulary
from clustlm.core.classes import Clustering, Membership, Partition, Tree
from clustlm.core.errors import log
from clustlm.core.files import write_text
from clustlm.core.sparse import sum_by
from clustlm.formats.class_lines import Entry, read_listing
from clustlm.lm.chains.features import Emission

_PRIOR_ITERATIONS = 100


def write_tsv(path: Path, partition: Partition) -> None:
    """`word<TAB>class` for every training word, commonest first."""
    _write_rows(path, partition.to_dict().items())


def write_mkcls(path: Path, partition: Partition, written_as: str = "utf-8") -> None:
    """`word<TAB>id` with ids from 2, and beside it the `.cats` file of `id:w1,w2,`."""
    classes = partition.to_dict()
    _write_rows(path, ((word, classes[word] + 1) for word in sorted(classes)), written_as)
    members = partition.members()
    lines = [f";KategProblem:cats: {len(members)}   words: {len(classes)}", "0:$,", "1:"]
    lines += [f"{g + 1}:{','.join(sorted(members[g]))}," for g in sorted(members)]
    write_text(path.with_name(path.name + ".cats"), "\n".join(lines) + "\n", written_as)


def write_clustercat(path: Path, partition: Partition) -> None:
    """`word<TAB>id` with ids from 0, for `<unk>` too. `<s>` and `</s>` share one more class."""
    classes = {UNKNOWN: partition[UNKNOWN], **partition.to_dict()}
    classes |= dict.fromkeys((START, END), partition.num_classes + 1)
    _write_rows(path, ((word, g - 1) for word, g in classes.items()))


def write_paths(path: Path, tree: Tree) -> None:
    """`bits<TAB>word<TAB>count`, sorted by the bits."""
    bits, counts = tree.bit_strings(), tree.leaves.vocabulary.counts[1:].tolist()
    pairs = zip(tree.leaves.to_dict().items(), counts, strict=False)
    rows = [(bits[g], word, count) for (word, g), count in pairs]
    _write_rows(path, sorted(rows, key=lambda row: row[0]))


def export_paths(path: Path, clustering: Clustering) -> None:
    """The paths of the clusterer's tree."""
    if not clustering.tree:
        log.warning("These classes have no tree, so their paths are only numbers in binary.")
    write_paths(path, clustering.as_tree())


def export_srilm(path: Path, clustering: Clustering) -> None:
    """The clusterer's classes in SRILM's form. A word with several classes is listed in each."""
    write_srilm(path, clustering.membership or Emission.estimate(clustering.partition))


def write_srilm(path: Path, classes: Emission | Membership) -> None:
    """`CLASS p word`, with p = P(word | class), for every word of the vocabulary."""
    if isinstance(classes, Emission):
        vocabulary, class_of = classes.partition.vocabulary, classes.partition.class_of
        words, probs = torch.arange(len(vocabulary)), classes.probs
    else:
        vocabulary, class_of = classes.vocabulary, classes.classes
        words = torch.repeat_interleave(classes.offsets.diff())
        mass = vocabulary.counts[words].double().clamp(min=0.5) * classes.weights
        probs = mass / sum_by(class_of, mass, len(classes.names))[class_of]
    names = class_names(vocabulary, int(class_of.max()))
    rows = sorted(zip(class_of.tolist(), words.tolist(), probs.tolist(), strict=True))
    lines = (f"{names[g]} {p:.9g} {vocabulary.words[w]}\n" for g, w, p in rows if g)
    write_text(path, "".join(lines))


def class_names(vocabulary: Vocabulary, num_classes: int) -> list[str]:
    """`</s>`, then `CLASS-1` and so on, with more dashes if a word is spelled like that."""
    prefix = "CLASS-"
    while any(f"{prefix}{g}" in vocabulary.index for g in range(1, num_classes + 1)):
        prefix += "-"
    return [END, *(f"{prefix}{g}" for g in range(1, num_classes + 1))]


def listed_classes(place: Path, vocabulary: Vocabulary, encoding: str | None) -> Clustering:
    """The classes in a file of any layout, over `vocabulary`.

    Words that the file omits join the class of `<unk>` if it lists `<unk>`. Otherwise they share
    one extra class.
    """
    listing = read_listing(place, vocabulary.index, encoding)
    entries = [e for e in listing.entries if e.word in vocabulary.index and e.word != END]
    words = vocabulary.encode(entry.word for entry in entries)
    unlisted = (vocabulary.counts > 0).index_fill(0, words, False)[1:]
    if not (vocabulary.counts[words] > 0).any():
        raise ClustlmError(
            f"{place}: gives a class to none of the training words. "
            "Check that it was made from this text, with the same case and tokenisation."
        )
    note = f"Classes: {place} ({listing.layout} layout)."
    if missing := int(unlisted.sum()):
        note += f" It leaves out {missing:,} training word(s), which share a class."
        log.warning(note)

    warn_of_unused(f"The classes in {place}", (e.word for e in listing.entries), vocabulary)
    names = [END, *dict.fromkeys(entry.label for entry in entries)]
    number = {name: g for g, name in enumerate(names)}
    classes = torch.tensor([number[entry.label] for entry in entries], device=words.device)
    labels = torch.zeros_like(vocabulary.counts)
    membership = tree = None
    if len(words.unique()) < len(words):
        weights = _joint(entries, words, classes, vocabulary)
        membership = Membership.from_pairs(vocabulary, words, classes, weights, names)
        label_of = listing.labels()
        classes = classes.new_tensor([number[label_of[entry.word]] for entry in entries])
    labels[words] = classes
    labels[1:] = torch.where(unlisted, labels[vocabulary.unknown], labels[1:])
    partition = place_unseen(vocabulary, labels, labels)
    if listing.layout == "paths":
        tree = _tree(partition, labels, [[int(bit) for bit in name] for name in names[1:]])
    return Clustering(partition, tree, membership, Findings(notes=(note,)), listing.labels())


def warn_of_unused(classes: str, words: Iterable[str], vocabulary: Vocabulary) -> None:
    """Warn if the classes have words outside the vocabulary, which the model will not know."""
    if unused := sorted(set(words) - vocabulary.index.keys() - {START}):
        log.warning(
            f"{classes} have {len(unused)} word(s) outside the vocabulary, such as "
            f"{unused[0]!r:.40}. For a model that knows them, list all words in data.vocabulary, "
            "or give the classes to train as a dict."
        )


def listed_words(path: Path, encoding: str | None = None) -> Vocabulary:
    """A vocabulary of a class file's own words, each with count 1, for when there is no text."""
    listing = read_listing(path, None, encoding)
    words = dict.fromkeys(entry.word for entry in listing.entries if entry.word not in (START, END))
    counts = [1] * (1 + len(words)) + [0] * (UNKNOWN not in words)
    return Vocabulary((END, *(words | {UNKNOWN: None})), torch.tensor(counts))


def _write_rows(path: Path, rows: Iterable[Sequence[object]], encoding: str = "utf-8") -> None:
    write_text(path, "".join("\t".join(map(str, row)) + "\n" for row in rows), encoding)


def _joint(entries: list[Entry], words: Tensor, classes: Tensor, vocabulary: Vocabulary) -> Tensor:
    """P(class | word) (E,) from the file's P(word | class), with P(class) by EM on the counts."""
    sizes = Counter(entry.label for entry in entries)
    stated = [1 / sizes[e.label] if e.prob is None else max(e.prob, 1e-99) for e in entries]
    emitted = torch.tensor(stated, dtype=torch.float64, device=words.device)
    counts = vocabulary.counts[words].double().clamp(min=0.5)
    weights = torch.ones_like(emitted)
    for _ in range(_PRIOR_ITERATIONS):
        joint = emitted * sum_by(classes, counts * weights, len(sizes) + 1)[classes]
        weights = joint / sum_by(words, joint, len(vocabulary))[words]
    return weights


def _tree(leaves: Partition, labels: Tensor, paths: list[list[int]]) -> Tree:
    """The tree in which label i (from 1) has `paths[i - 1]`. Label 0 is a child of the root."""
    paths = [[1 + max(path[0] for path in paths if path)] if any(paths) else [0], *paths]
    seen = leaves.vocabulary.counts > 0
    label_of = labels.new_zeros(leaves.num_classes + 1)
    label_of[leaves.class_of[seen]] = labels[seen]
    return Tree.from_paths(leaves, [paths[label] for label in label_of[1:].tolist()])
