"""What the look-up takes from each saved kind of model.

A `model` here is anything with a saved kind and its fields: a model of tensors on any device, or
what a file stores. A part keeps arrays, and never the model. The kernels are imported only when a
part is made, because numba loads slowly.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.compiled.exponential.record import net_record
from clustlm.compiled.memory import Memory
from clustlm.core.arrays import array_of
from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import MARKER, NEVER
from clustlm.core.values import kind_of


class Part:
    """One model of a mixture with fixed weights, or a model alone."""

    fields: dict[str, Any]
    """Its share of the fields of the kernel's `PART`."""

    def __init__(self, model: Any) -> None:
        self.memory, self.width = Memory(), self.width_of(model)
        self.order = self.width + 1
        self.levels: list[dict[str, int]] = []
        """The fields of the kernel's `LEVEL`, for each level of a chain."""

    @staticmethod
    def width_of(model: Any) -> int:
        """How many words back the model reads, and so how many slots its state needs."""
        raise NotImplementedError

    def contexts_to_keep(self) -> list[NDArray]:
        """See the function `contexts_to_keep`. With none, a state is simply the last words."""
        return []

    def log10_of_start(self, state: NDArray) -> float:
        """log10 P of a literal `<s>` in a line, as KenLM scores it. Our models never predict it."""
        return NEVER


class ChainPart(Part):
    """One back-off chain over words or hard classes: see `lm/models/ngram.py`."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        chain, memory, size = model.chain, self.memory, len(model.vocabulary.words)
        is_listed = kind_of(chain) == "backoff_chain"
        real = np.float64 if is_listed else np.float32
        self._contexts, self._backoffs = list[NDArray](), list[NDArray]()
        for level, feature in zip(chain.levels, (None, *model.features), strict=True):
            if feature and feature.distance < 1:
                raise ClustlmError("An n-gram's features must read words before the next one.")
            contexts, entries = len(level.contexts) if feature else 1, len(level.entries)
            classes = feature.partition if feature else None
            self._contexts.append(memory.array(level.contexts, np.int64, contexts))
            self._backoffs.append(memory.array(level.backoffs, real, contexts))
            self.levels.append(
                {
                    "num_symbols": level.num_symbols,
                    "num_contexts": contexts,
                    "contexts": memory.address(self._contexts[-1], np.int64),
                    "backoffs": memory.address(self._backoffs[-1], real),
                    "num_entries": entries,
                    "entries": memory.address(level.entries, np.int64, entries),
                    "terms": memory.address(level.terms, real, entries),
                    "distance": feature.distance if feature else 0,
                    "classes": memory.address(classes.class_of, np.int64, size) if classes else 0,
                }
            )
        self.fields = {"num_targets": chain.num_targets, "is_listed": is_listed}
        self.fields["is_plain"] = is_plain(model)
        self.fields |= _emission_fields(model, memory)
        self._is_from_counts = is_from_counts(model)
        self._start_log_prob = chain.start_log_prob if is_listed else None

    @staticmethod
    def width_of(model: Any) -> int:
        return max((feature.distance for feature in model.features), default=0)

    def contexts_to_keep(self) -> list[NDArray]:
        tables = self._contexts[1:] if self.fields["is_plain"] else []
        return tables if self._is_from_counts else _closed(tables, self.levels[-1]["num_symbols"])

    def log10_of_start(self, state: NDArray) -> float:
        """The ARPA file's log10 P of `<s>`, plus the log10 back-off weight of each context."""
        if (total := self._start_log_prob) is None:
            return NEVER
        node = 0
        for depth, symbol in enumerate(state[state >= 0].tolist(), start=1):
            key, contexts = node * self.levels[depth]["num_symbols"] + symbol, self._contexts[depth]
            node = int(contexts.searchsorted(key))
            if key not in contexts[node : node + 1]:
                break
            total += np.log10(self._backoffs[depth][node])
        return float(total)


class PackedPart(Part):
    """A chain in a compact file: see `lm/chains/packed.py`, and `packed_kernel.py`."""

    def __init__(self, model: Any) -> None:
        from clustlm.compiled.packed_kernel import score_word

        super().__init__(model)
        chain, memory, self._books = model.chain, self.memory, list[NDArray]()
        size, emission = chain.levels[0].size, model.emission
        ids = (
            array_of(emission.partition.class_of) if emission else [len(model.vocabulary.words) - 1]
        )
        if not 0 <= np.min(ids) <= np.max(ids) < size:
            raise ClustlmError("The model's tables do not fit each other. Pack it again.")
        uniform = np.float64(chain.root_backoff / size).view(np.int64)
        record = [len(chain.levels), chain.is_rounded, uniform]
        for level in chain.levels:
            heads = memory.address(level.heads, np.int32, 3 * (level.size // 32 + 1))
            bits, codes = memory.address(level.bits, np.int32), len(level.book)
            self._books.append(memory.array(level.book, np.float32, codes * (3 - chain.is_rounded)))
            record += [level.size, level.slope, heads, bits, 32 * (len(level.bits) - 2)]
            record += [self._books[-1].ctypes.data, codes - 1]
        self.fields = {"scorer": score_word(), "model": memory.address(record, np.int64)}
        self.fields |= {"moves_state": True, **_emission_fields(model, memory)}
        self.order = len(chain.levels)
        self._start_log_prob = chain.start_log_prob if chain.is_rounded else None

    @staticmethod
    def width_of(model: Any) -> int:
        return 3 * (len(model.chain.levels) - 1)

    def log10_of_start(self, state: NDArray) -> float:
        """See `ChainPart.log10_of_start`."""
        if self._start_log_prob is None:
            return NEVER
        rows = zip(self._books, state[2::3].tolist(), strict=False)
        return self._start_log_prob + sum(float(book[row, 1]) for book, row in rows if row >= 0)


def _emission_fields(model: Any, memory: Memory) -> dict[str, int]:
    """For a class n-gram, the addresses of each word's class and of P(word | class)."""
    if (emission := model.emission) is None:
        return {}
    size = len(model.vocabulary.words)
    classes = memory.address(emission.partition.class_of, np.int64, size)
    return {"classes": classes, "emission": memory.address(emission.probs, np.float64, size)}


class ExponentialPart(Part):
    """An exponential model that reads only its sentence: see `lm/exponential/model.py`."""

    def __init__(self, model: Any) -> None:
        from clustlm.compiled.exponential.kernel import score_word

        super().__init__(model)
        nets = np.concatenate([net_record(softmax, self.memory) for softmax in model.factors])
        address = self.memory.address(nets.view(np.int64), np.int64)
        self.fields = {"scorer": score_word(), "model": address}

    @staticmethod
    def width_of(model: Any) -> int:
        readers = (t for softmax in model.factors for t in (*softmax.templates, *softmax.inputs))
        distances = (feature.distance for template in readers for feature in template.features)
        return max(len(model.factors[0].decays), 1, *distances)


class HashedPart(Part):
    """KenLM's probing hash tables: see `lm/models/hashed.py`, and `hashed_kernel.py`."""

    def __init__(self, model: Any) -> None:
        from clustlm.compiled import hashed_kernel

        super().__init__(model)
        memory, self._kernel = self.memory, hashed_kernel
        data, tables = memory.array(model.data, np.uint8), array_of(model.tables)
        ids = memory.array(model.ids, np.int64, len(model.vocabulary.words))
        ends = tables[:, 0] + tables[:, 1] * tables[:, 2]
        if ends.max() > len(data) or max(ids.max(), model.start_id) >= tables[0, 1]:
            raise ClustlmError("The model's tables do not fit each other. Load it again.")
        tables = tables + np.array([memory.address(data, np.uint8), 0, 0])
        head = len(tables), memory.address(ids, np.int64), model.start_id
        self._record = memory.address([*head, *tables.flat], np.int64)
        self.fields = {"scorer": hashed_kernel.score_word(), "model": self._record}

    @staticmethod
    def width_of(model: Any) -> int:
        return len(model.tables) - 1

    def probs(self, histories: NDArray, words: NDArray) -> NDArray:
        """P(word | history) (B,) for each row of `histories` (B, W) int32."""
        return self._kernel.score_each(self._record, histories, words)

    def successors(self, last: int, size: int) -> NDArray:
        """The words that have a listed bigram after the word `last`."""
        return self._kernel.successors(self._record, last, size)

    def excesses(self, histories: NDArray, words: NDArray) -> tuple[NDArray, NDArray]:
        """P(word | history), split as `hashed_kernel.excesses` describes."""
        return self._kernel.excesses(self._record, histories, words)

    def log10_of_start(self, state: NDArray) -> float:
        """See `Part.log10_of_start`."""
        return float(np.log10(self.probs(state[None], np.array([MARKER], np.int32))[0]))


_PARTS: dict[str | None, type[Part]] = {
    "ngram": ChainPart,
    "varigram": ChainPart,
    "exponential": ExponentialPart,
    "hashed_ngram": HashedPart,
}


def part_type(model: Any) -> type[Part] | None:
    """The part for a model, or None if the look-up cannot score it.

    A model that reads its whole document has no part, because a document does not fit in a state.
    """
    found = _PARTS.get(kind_of(model))
    if found is ChainPart and kind_of(model.chain) not in ("chain", "backoff_chain"):
        return PackedPart if kind_of(model.chain) == "packed_chain" else None
    return None if found is ExponentialPart and model.reads_document else found


def weighted_models(model: Any, weight: float = 1.0) -> Iterator[tuple[float, Any]]:
    """The models that `model` mixes with fixed weights, at any depth, or else `model` itself."""
    if kind_of(model) != "mixture":
        yield weight, model
        return
    for share, component in zip(model.running_weights[-1].tolist(), model.components, strict=True):
        yield from weighted_models(component, weight * share)


def is_plain(model: Any) -> bool:
    """Whether a model's level l reads the word l back, or that word's class in one partition.

    The state of such a model holds the chain's symbols, and drops those that no longer matter.
    """
    features = getattr(model, "features", None)
    return features is not None and all(
        feature.distance == distance and feature.partition is features[0].partition
        for distance, feature in enumerate(features, start=1)
    )


def is_from_counts(model: Any) -> bool:
    """Whether a model's chain was estimated from counts.

    Such a chain lists the prefix and the suffix of every n-gram. A pruned one may not.
    """
    return (model.saved_kind, model.chain.saved_kind) == ("ngram", "chain")


def contexts_to_keep(model: Any) -> list[Any]:
    """For each level from 1 of a plain model, the sorted keys of the histories that can matter.

    A history matters if it is a context, or if further words can extend it into one. In a model
    estimated from counts, every such prefix of a context is itself a context. After pruning some
    may be missing, and they are added here.
    """
    tables = [level.contexts for level in model.chain.levels[1:]] if is_plain(model) else []
    if not tables or is_from_counts(model):
        return tables
    return _closed([*map(array_of, tables)], model.chain.levels[1].num_symbols)


def _closed(tables: list[NDArray], size: int) -> list[NDArray]:
    """The contexts of each level, with the prefixes of all longer contexts added."""
    # For each context, the index of its prefix: the context without its newest symbol.
    beginnings = np.zeros(len(tables[0]) if tables else 0, np.int64)
    for depth in range(1, len(tables)):
        shorter = tables[depth - 1]
        parents, oldest = np.divmod(tables[depth], size)
        keys = beginnings[parents] * size + oldest
        beginnings = np.searchsorted(shorter, keys)
        if len(keys) and (shorter.take(beginnings, mode="clip") != keys).any():
            wider = np.union1d(shorter, keys)
            renumbered = np.searchsorted(wider, shorter)[parents] * size + oldest
            return _closed([*tables[: depth - 1], wider, renumbered, *tables[depth + 1 :]], size)
    return tables
