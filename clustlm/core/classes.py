"""Word classes: a hard partition, a soft membership, or a tree.

Class 0 holds the sentence boundary alone; the M word classes are 1 to M.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from clustlm.core.errors import ClustlmError, optional
from clustlm.core.findings import Findings
from clustlm.core.sparse import expand, offsets_of, sum_by, tally
from clustlm.core.values import UNSAVED, saved, to_device
from clustlm.core.vocabulary import BOUNDARY, UNKNOWN, Vocabulary
from clustlm.core.words.traits import Guesser

if TYPE_CHECKING:
    import pandas

    from clustlm.clustering.agreement import Agreement
    from clustlm.clustering.explaining import Explanation


@saved("partition")
class Partition(Mapping[str, int]):
    """G(w): each word in one class. As a mapping it holds the words seen in training."""

    vocabulary: Vocabulary
    class_of: Tensor
    """(V,) int64, using every class from 0 to M."""
    tree: "Tree | None" = field(default=None, metadata=UNSAVED)
    membership: "Membership | None" = field(default=None, metadata=UNSAVED)
    """`tree` and `membership` are set only on a partition that the API returns to the user. They
    are saved as part of a `Clustering`."""
    pairs: Tensor | None = field(default=None, metadata=UNSAVED)
    """(3, E) int64: g1, g2 and N(g1, g2) in the training text, for `guess`. It too is set only for
    the user, and is saved beside the `Clustering`."""

    @classmethod
    def from_labels(cls, vocabulary: Vocabulary, labels: Tensor) -> "Partition":
        """Classes from any integer labels (V,), numbered in the order of their commonest words."""
        distinct, index = labels[1:].unique(return_inverse=True)
        words = torch.arange(len(index), device=index.device)
        first = words.new_zeros(len(distinct))
        first.scatter_reduce_(0, index, words, "amin", include_self=False)
        number = first.argsort().argsort() + 1
        return cls(vocabulary, torch.cat([number.new_full((1,), BOUNDARY), number[index]]))

    @property
    def num_classes(self) -> int:
        """M, which leaves out the boundary's class."""
        return int(self.class_of.max())

    def __repr__(self) -> str:
        return f"Partition({len(self.vocabulary):,} words, {self.num_classes:,} classes)"

    def __getitem__(self, word: str) -> int:
        """The class of a word; that of `<unk>` for one outside the vocabulary."""
        if not isinstance(word, str):
            raise KeyError(word)
        return self._numbers[self._id_of(word)]

    def __contains__(self, word: object) -> bool:
        if not isinstance(word, str):
            return False
        index = self._id_of(word)
        return 0 < index <= len(self) and (index != self.vocabulary.unknown or word == UNKNOWN)

    def __iter__(self) -> Iterator[str]:
        return iter(self.vocabulary.words[1 : len(self) + 1])

    def __len__(self) -> int:
        return self.vocabulary.num_seen

    def __bool__(self) -> bool:
        return True

    def __hash__(self) -> int:
        return len(self)

    def get(self, word: str, default: Any = None) -> Any:
        """The class of a training word, and `default` for any other."""
        return self[word] if word in self else default  # noqa: SIM401

    def _id_of(self, word: str) -> int:
        vocabulary = self.vocabulary
        return vocabulary.index.get(vocabulary.spelling.word(word), vocabulary.unknown)

    @cached_property
    def _numbers(self) -> list[int]:
        return self.class_of.tolist()

    def on(self, vocabulary: Vocabulary) -> "Partition":
        """The same classes over another vocabulary, whose new words go with `<unk>`."""
        return Clustering(self).on(vocabulary).partition

    def token_counts(self) -> Tensor:
        """N(g), (M + 1,) int64."""
        return sum_by(self.class_of, self.vocabulary.counts, self.num_classes + 1)

    def to_dict(self) -> dict[str, int]:
        """The class of every word seen in training, commonest first."""
        return dict(zip(self, self._numbers[1:], strict=False))

    def members(self) -> dict[int, list[str]]:
        """The training words of each class, commonest first."""
        members: dict[int, list[str]] = {}
        for word, number in self.to_dict().items():
            members.setdefault(number, []).append(word)
        return members

    def guess(self, word: str, examples: Any = None) -> int:
        """The class of a word that training never met, by its spelling. A known word keeps its own.

        `examples` are sentences that hold the word. With them, its neighbours count too.
        """
        from clustlm.clustering.guessing import guess

        return guess(self, word, examples)

    @cached_property
    def guesser(self) -> Guesser:
        """What `guess` has learned from the spelling of the training words."""
        return Guesser([*self], self.class_of[1 : len(self) + 1].cpu().numpy())

    def agreement(self, other: Any) -> "Agreement":
        """How well these classes agree with other classes, or with the tags of a text.

        The result has `many_to_one`, `v_measure` and `adjusted_rand`, all counted over tokens.
        """
        from clustlm.clustering.agreement import agreement

        return agreement(self, other)

    def explain(self, word: str, text: Any) -> "Explanation":
        """Why a word is in its class, by its neighbours in `text`. Print the result.

        It lists the next best classes, what each move would cost, and the neighbours that decide.
        """
        from clustlm.clustering.explaining import explain

        return explain(self, word, text)

    def bits(self, word: str) -> str:
        """The word's Brown bit string, as `export=paths` writes it. The classes need a tree."""
        return self._bit_strings[self[word]]

    @cached_property
    def _bit_strings(self) -> list[str]:
        if not self.tree:
            raise ClustlmError(
                "These classes have no tree, so their words have no bit strings. "
                'Cluster with method="brown", leaves="exchange".'
            )
        return self.tree.bit_strings()

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each training word, commonest first. It needs the extra `pandas`.

        The columns are `word`, `class` and `count`, and `bits` if the classes have a tree.
        """
        rows = slice(1, len(self) + 1)
        columns: dict[str, Any] = {"word": list(self), "class": self._numbers[rows]}
        columns["count"] = self.vocabulary.counts[rows].tolist()
        if self.tree:
            columns["bits"] = [self._bit_strings[number] for number in columns["class"]]
        return optional("pandas", "pandas").DataFrame(columns)


@saved("membership")
class Membership:
    """P(class | word): each word in one class or several."""

    vocabulary: Vocabulary
    offsets: Tensor
    """(V + 1,) int64: each word's range, never empty, in `classes` and `weights`."""
    classes: Tensor
    """(E,) int64, indices into `names`; a word's likeliest comes first."""
    weights: Tensor
    """(E,) float64, summing to 1 for each word."""
    names: tuple[str, ...]
    """The name of each class, the boundary's first."""

    @classmethod
    def from_pairs(
        cls,
        vocabulary: Vocabulary,
        words: Tensor,
        classes: Tensor,
        weights: Tensor,
        names: Sequence[str],
    ) -> "Membership":
        """Sum and normalise weighted (word, class) pairs, each (P,), with classes from 1.

        A word that is in no pair joins the commonest class among the rarest words that are in one.
        """
        size, wanted = len(names), (words != BOUNDARY) & (weights > 0)
        words, classes, weights = words[wanted].long(), classes[wanted].long(), weights[wanted]
        counts = vocabulary.counts[words].clamp(min=1)
        fallback = sum_by(classes, weights.double() * (counts == counts.min()), size).argmax()
        missing = (torch.bincount(words, minlength=len(vocabulary)) == 0).nonzero()[:, 0]
        keys = [words * size + classes, missing * size + fallback * (missing != BOUNDARY)]
        weights = torch.cat([weights, torch.ones_like(missing)]).double()
        pairs, mass = tally(torch.cat(keys), weights)
        order = mass.argsort(descending=True, stable=True)
        order = order[(pairs // size)[order].argsort(stable=True)]
        words, classes, mass = pairs[order] // size, pairs[order] % size, mass[order]
        mass = mass / sum_by(words, mass, len(vocabulary))[words]
        return cls(vocabulary, offsets_of(words, len(vocabulary)), classes, mass, tuple(names))

    def entries(self, words: Tensor) -> tuple[Tensor, Tensor]:
        """Every class of each of `words` (B,): the index into `words`, and the entry."""
        return expand(self.offsets[words], self.offsets[words + 1])

    def of(self, words: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Every class of each of `words` (B,): the index into `words`, the class, the weight."""
        row, entry = self.entries(words)
        return row, self.classes[entry], self.weights[entry]

    def commonest(self) -> Partition:
        """Each word in its likeliest class."""
        return Partition.from_labels(self.vocabulary, self.classes[self.offsets[:-1]])


@saved("tree")
class Tree:
    """Nested partitions. The root is depth 0, and the finest classes are the leaves."""

    leaves: Partition
    paths: Tensor
    """(M + 1, depth) int64: the child taken at each step from the root to a leaf class, then -1."""

    @classmethod
    def from_levels(cls, levels: Sequence[Partition]) -> "Tree":
        """The tree of nested partitions, given from coarse to fine."""
        leaves = levels[-1]
        parent = leaves.class_of.new_zeros(leaves.num_classes + 1)
        steps = []
        for level in levels:
            node = torch.zeros_like(parent).scatter_(0, leaves.class_of, level.class_of)
            edges, edge = (parent * len(parent) + node)[1:].unique(return_inverse=True)
            steps.append(edge - torch.searchsorted(edges, parent[1:] * len(parent)))
            parent = node
        paths = torch.stack(steps, dim=1)
        return cls(leaves, torch.cat([torch.full_like(paths[:1], -1), paths]))

    @classmethod
    def from_paths(cls, leaves: Partition, paths: Sequence[Sequence[int]]) -> "Tree":
        """The tree with the given path, such as a bit string, for each class from 1 to M."""
        depth = max(1, *map(len, paths))
        rows = [[*path, *[-1] * (depth - len(path))] for path in [(), *paths]]
        return cls(leaves, torch.tensor(rows, device=leaves.class_of.device))

    @property
    def depth(self) -> int:
        """The length of the longest path."""
        return self.paths.shape[1]

    def bit_strings(self) -> list[str]:
        """The path of each class from 0 to M. A step among over two children takes several bits."""
        widths = [max(1, widest.bit_length()) for widest in self.paths.amax(0).tolist()]
        paths = (zip(steps, widths, strict=True) for steps in self.paths.tolist())
        return ["".join(f"{step:0{n}b}" for step, n in path if step >= 0) or "0" for path in paths]

    def level(self, depth: int) -> Partition:
        """The classes `depth` steps below the root. A leaf above that depth stays whole."""
        node = torch.zeros_like(self.paths[:, 0])
        for step in self.paths.T[:depth]:
            node = (node * (len(node) + 1) + step + 1).unique(return_inverse=True)[1]
        return Partition.from_labels(self.leaves.vocabulary, node[self.leaves.class_of])


@saved("clustering")
class Clustering:
    """What a clusterer returns: a partition, and also a tree or soft membership if it has them."""

    partition: Partition
    tree: Tree | None = None
    membership: Membership | None = None
    findings: Findings = field(default_factory=Findings)
    """Its metrics, such as `criterion`, go under `clustering` in metrics.json."""
    numbers: Mapping[str, Any] | None = field(default=None, metadata=UNSAVED)
    """For classes from a file, each word's label there. A warm start keeps those numbers."""

    @classmethod
    def of(cls, classes: Partition) -> "Clustering":
        """The inverse of `as_partition`."""
        return cls(
            replace(classes, tree=None, membership=None, pairs=None),
            classes.tree,
            classes.membership,
        )

    def as_partition(self) -> Partition:
        """The partition, carrying the tree and the membership."""
        return replace(self.partition, tree=self.tree, membership=self.membership)

    def as_tree(self) -> Tree:
        """The tree, or else the classes as a tree of one level."""
        return self.tree or Tree.from_levels([self.partition])

    def on(
        self,
        vocabulary: Vocabulary,
        place: Callable[[Vocabulary, Tensor], Partition] | None = None,
    ) -> "Clustering":
        """The same clustering over another vocabulary.

        `place` builds the new partition from the old class (V,) of each new word. Without it, the
        classes keep their numbers if all of them are still in use.
        """
        if vocabulary is self.partition.vocabulary:
            return self
        old = to_device(self, vocabulary.device)
        source = old.partition.vocabulary
        spelt = map(source.spelling.word, vocabulary.words) if source.reading else vocabulary.words
        old_ids = source.encode(spelt)
        labels = old.partition.class_of[old_ids]
        is_whole = len(labels.unique()) == old.partition.num_classes + 1
        make = place or (Partition if is_whole else Partition.from_labels)
        partition, tree, membership = make(vocabulary, labels), old.tree, old.membership
        # Find each new class's old number through its commonest word, which `place` never moves.
        ids = torch.arange(len(labels), device=labels.device)
        first = ids.new_zeros(partition.num_classes + 1)
        first.scatter_reduce_(0, partition.class_of, ids, "amin", include_self=False)
        former = labels[first]
        if membership:
            (words, classes, weights), names = membership.of(old_ids), membership.names
            # With a tree, the membership's classes are the leaves, so they are renumbered too.
            if tree:
                renumbered = ids.new_zeros(len(names)).scatter_(0, former, ids[: len(former)])
                classes, names = renumbered[classes], names[: len(former)]
            weights = weights * (classes > 0)
            membership = Membership.from_pairs(vocabulary, words, classes, weights, names)
        return Clustering(partition, tree and Tree(partition, tree.paths[former]), membership)
