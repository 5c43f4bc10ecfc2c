"""Base classes through which a model describes its tables to the compiled look-up.

They need no torch. A model inherits from one, and so does the plain object that replaces the model
when a saved folder is opened as numpy arrays.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import MARKER, NEVER
from clustlm.scoring.exponential.record import net_record
from clustlm.scoring.phrases import Phrases, PhraseTrie

if TYPE_CHECKING:
    from clustlm.scoring.tables import Addresses, Tables


@dataclass(frozen=True)
class Part:
    """One model of a mixture with fixed weights, and its weight."""

    weight: float
    model: Any


class Described:
    """The base of every model. Unless a subclass provides tables, it is scored through torch."""

    vocabulary: Any

    def weighted_parts(self, weight: float = 1.0) -> Iterator[Part]:
        """The models that this one mixes with fixed weights, or else the model itself."""
        yield Part(weight, self)

    def has_tables(self) -> bool:
        """Whether `describe_tables` can give the compiled look-up all that it needs."""
        return False

    def make_tables(self) -> Any:
        """The tables for the compiled look-up, or None. `tables_of` makes them only once."""
        from clustlm.scoring.tables import Tables

        parts = list(self.weighted_parts())
        is_possible = all(part.model.has_tables() for part in parts)
        return Tables(self.vocabulary.words, parts) if is_possible else None

    def _is_as_saved(self) -> bool:
        """False for a user's subclass of one of our models, which may score in its own way."""
        return "saved_kind" in vars(type(self)) or "saved_kind" in vars(self)


class DescribedMixture(Described):
    """A mixture with fixed weights."""

    components: Any
    running_weights: Any

    def weighted_parts(self, weight: float = 1.0) -> Iterator[Part]:
        """The parts of every component, with their weights multiplied by the component's."""
        if not self._is_as_saved():
            yield Part(weight, self)
            return
        for share, model in zip(self.running_weights[-1].tolist(), self.components, strict=True):
            yield from model.weighted_parts(weight * share)


class DescribedPart(Described):
    """A model that can be one part of the compiled look-up's `Tables`."""

    def weighted_parts(self, weight: float = 1.0) -> Iterator[Part]:
        """The model as a single part, copied so that the cached tables do not keep it alive."""
        yield Part(weight, copy.copy(self))

    def has_tables(self) -> bool:
        """See `Described.has_tables`."""
        return self._is_as_saved()

    @property
    def is_plain(self) -> bool:
        """Whether its state is an n-gram context that can be shortened, not a window of words."""
        return False

    def contexts_to_keep(self) -> list[Any]:
        """See `DescribedNGram`."""
        return []

    def log10_of_start(self, state: NDArray) -> float:
        """log10 P of a literal `<s>` in a line, as KenLM scores it. Our models never predict it."""
        return NEVER


class DescribedExponential(DescribedPart):
    """An exponential model. A state is its last words."""

    factors: Any
    reads_document: bool

    def has_tables(self) -> bool:
        """False for a model that reads the whole document, which does not fit in a state."""
        return self._is_as_saved() and not self.reads_document

    @property
    def state_width(self) -> int:
        """How many words back the model reads."""
        readers = (t for own in self.factors for t in (*own.templates, *own.inputs))
        distances = (feature.distance for template in readers for feature in template.features)
        return max(len(self.factors[0].decays), 1, *distances)

    def describe_tables(self, tables: "Tables") -> dict[str, Any]:
        """The fields of the kernel's `PART`."""
        from clustlm.scoring.exponential.kernel import score_word

        nets = np.concatenate([net_record(own, tables) for own in self.factors])
        return {"scorer": score_word(), "model": tables.address(nets.view(np.int64), np.int64)}


class DescribedHashed(DescribedPart):
    """KenLM's probing hash tables. A state is the last words."""

    data: Any
    tables: Any
    ids: Any
    start_id: int

    @property
    def state_width(self) -> int:
        """How many words back the model reads."""
        return len(self.tables) - 1

    def record(self, addresses: "Addresses") -> int:
        """The address of the record that `scoring/hashed_kernel.py` describes."""
        data, ids, tables = map(_array, (self.data, self.ids, self.tables))
        ends = tables[:, 0] + tables[:, 1] * tables[:, 2]
        if ends.max() > len(data) or max(ids.max(), self.start_id) >= tables[0, 1]:
            raise ClustlmError("The model's tables do not fit each other. Load it again.")
        tables = tables + np.array([addresses.address(data, np.uint8), 0, 0])
        head = len(tables), addresses.address(ids, np.int64, len(self.vocabulary.words))
        return addresses.address([*head, self.start_id, *tables.flat], np.int64)

    def describe_tables(self, tables: "Tables") -> dict[str, Any]:
        """The fields of the kernel's `PART`."""
        from clustlm.scoring.hashed_kernel import score_word

        return {"scorer": score_word(), "model": self.record(tables)}

    def log10_of_start(self, state: NDArray) -> float:
        """See `DescribedPart`."""
        from clustlm.scoring.hashed_kernel import score_each
        from clustlm.scoring.tables import Addresses

        alive, word = Addresses(), np.array([MARKER], np.int32)
        return float(np.log10(score_each(self.record(alive), state[None], word)[0]))


class DescribedNGram(DescribedPart):
    """One back-off chain over words or hard classes."""

    features: Any
    chain: Any
    emission: Any

    @property
    def state_width(self) -> int:
        """How many words back the model reads."""
        return max((feature.distance for feature in self.features), default=0)

    @property
    def is_plain(self) -> bool:
        """Whether each level l reads the word l back, or that word's class in one partition."""
        return all(
            feature.distance == distance and feature.partition is self.features[0].partition
            for distance, feature in enumerate(self.features, start=1)
        )

    @property
    def is_from_counts(self) -> bool:
        """Whether the chain was estimated from counts.

        Such a chain lists the prefix and the suffix of every n-gram. A pruned one may not.
        """
        return (self.saved_kind, self.chain.saved_kind) == ("ngram", "chain")  # type: ignore[attr-defined]

    def describe_tables(self, tables: "Tables") -> dict[str, Any]:
        """The fields of the kernel's `PART`. The chain's levels are added to `tables`."""
        size, is_listed = len(tables.words), self.chain.saved_kind == "backoff_chain"
        real = np.float64 if is_listed else np.float32
        for level, feature in zip(self.chain.levels, (None, *self.features), strict=True):
            if feature and feature.distance < 1:
                raise ClustlmError("An n-gram's features must read words before the next one.")
            contexts, entries = len(level.contexts) if feature else 1, len(level.entries)
            classes = feature.partition if feature else None
            tables.add_level(
                num_symbols=level.num_symbols,
                num_contexts=contexts,
                contexts=tables.address(level.contexts, np.int64, contexts),
                backoffs=tables.address(level.backoffs, real, contexts),
                num_entries=entries,
                entries=tables.address(level.entries, np.int64),
                terms=tables.address(level.terms, real, entries),
                distance=feature.distance if feature else 0,
                classes=tables.address(classes.class_of, np.int64, size) if classes else 0,
            )
        fields = {"num_targets": self.chain.num_targets, "is_listed": is_listed}
        if self.emission is not None:
            fields["classes"] = tables.address(self.emission.partition.class_of, np.int64, size)
            fields["emission"] = tables.address(self.emission.probs, np.float64, size)
        return fields | {"is_plain": self.is_plain}

    def log10_of_start(self, state: NDArray) -> float:
        """The ARPA file's log10 P of `<s>`, plus the log10 back-off weight of each context."""
        if self.chain.saved_kind != "backoff_chain":
            return NEVER
        total, node = self.chain.start_log_prob, 0
        for level, symbol in zip(self.chain.levels[1:], state[state >= 0].tolist(), strict=False):
            key, contexts = node * level.num_symbols + symbol, _array(level.contexts)
            node = int(contexts.searchsorted(key))
            if key not in contexts[node : node + 1]:
                break
            total += np.log10(float(level.backoffs[node]))
        return float(total)

    def contexts_to_keep(self) -> list[Any]:
        """For each level from 1 of a plain model, the sorted keys of the histories that can matter.

        A history matters if it is a context, or if further words can extend it into one. In a model
        estimated from counts, every such prefix of a context is itself a context. After pruning
        some may be missing, and they are added here.
        """
        levels = self.chain.levels[1:] if self.is_plain else []
        tables = [level.contexts for level in levels]
        if not tables or self.is_from_counts:
            return tables
        tables = [*map(_array, tables)]
        while _add_missing(tables, levels[0].num_symbols):
            pass
        return tables


class DescribedExpansions(Described):
    """A model over symbols, each of which stands for one of several phrases."""

    inner: Any
    classes: Any
    probs: Any
    offsets: Any
    words: Any
    leak: float = 0.0
    max_parses: int = 1 << 30

    def trie(self, *, with_suffixes: bool = False) -> PhraseTrie:
        """The phrases as a prefix tree. See `Phrases.with_suffixes` for the option."""
        columns = self.classes, self.probs, self.offsets, self.words
        symbols, probs, offsets, words = map(_array, columns)
        phrases = Phrases(symbols, probs, offsets[:-1], np.diff(offsets), words)
        size = len(self.vocabulary.words)
        phrases = phrases.with_suffixes(size) if with_suffixes else phrases
        phrases = phrases.with_single_words(self.leak) if self.leak else phrases
        return PhraseTrie.of(phrases, size * (1 + with_suffixes), self.leak)

    def make_tables(self, *, with_suffixes: bool = False) -> Any:
        """The trie of the phrases, joined to the inner model's tables without copying those."""
        from clustlm.scoring.tables import PhraseTables, Tables, tables_of

        if not (self._is_as_saved() and isinstance(inner := tables_of(self.inner), Tables)):
            return None
        trie = self.trie(with_suffixes=with_suffixes)
        return PhraseTables(self.vocabulary.words, inner, trie, self.max_parses)


DESCRIPTIONS = {
    "mixture": DescribedMixture,
    "ngram": DescribedNGram,
    "varigram": DescribedNGram,
    "exponential": DescribedExponential,
    "hashed_ngram": DescribedHashed,
    "expansions": DescribedExpansions,
}
"""The class that stands for each saved kind of model when it is opened without torch."""


def _array(values: Any) -> NDArray:
    return np.asarray(values.cpu() if hasattr(values, "cpu") else values)


def _add_missing(tables: list[NDArray], size: int) -> bool:
    """Add the missing prefixes of longer contexts to the first level that lacks any.

    Returns whether it added any.
    """
    # For each context, the index of its prefix: the context without its newest symbol.
    beginnings = np.zeros(len(tables[0]), np.int64)
    for depth in range(1, len(tables)):
        shorter = tables[depth - 1]
        parents, oldest = np.divmod(tables[depth], size)
        keys = beginnings[parents] * size + oldest
        beginnings = np.searchsorted(shorter, keys)
        if len(keys) and (shorter.take(beginnings, mode="clip") != keys).any():
            tables[depth - 1] = np.union1d(shorter, keys)
            tables[depth] = np.searchsorted(tables[depth - 1], shorter)[parents] * size + oldest
            return True
    return False
