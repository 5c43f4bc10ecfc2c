"""The look-up of a model: it scores whole texts, and it steps through them a word at a time.

A look-up owns all the memory that its kernels read, and its records never leave it. So nothing that
later happens to the model's tensors can harm it, and it may outlive the model.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from numba import typeof
from numpy.typing import NDArray

from clustlm.compiled import kernel, phrase_kernel
from clustlm.compiled.memory import Memory, records
from clustlm.compiled.parts import Part, part_type, weighted_models
from clustlm.compiled.phrases import FINISHED, PhraseTrie
from clustlm.compiled.stepper import Stepper
from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import ABSENT, BOUNDARY, NEVER, START
from clustlm.core.values import kind_of, once_for_each
from clustlm.core.words.kernel import table_of
from clustlm.methods.models import MAX_ORDER


class Lookup(Stepper):
    """A fixed-weight mixture of parts that share a vocabulary.

    A state is (W,) int32. Each part has its own range of slots, which holds its recent words or
    their classes, newest first.
    """

    def __init__(self, words: Sequence[str], weights: Sequence[float], parts: list[Part]) -> None:
        self.words, self.order = words, max(part.order for part in parts)
        self._sources, self._width = parts, 0
        rows, levels = [], list[dict[str, int]]()
        for weight, part in zip(weights, parts, strict=True):
            row = {"first_level": len(levels), "first_slot": self._width, "weight": weight}
            levels, self._width = levels + part.levels, self._width + part.width
            row |= {"end_level": len(levels), "end_slot": self._width, "num_words": len(words)}
            rows.append(row | part.fields)
        self._parts, self._levels = records(rows, kernel.PART), records(levels, kernel.LEVEL)

    @cached_property
    def null(self) -> NDArray:
        """The state with no context. Only states use the contexts to keep, so this sets them."""
        for record, part in zip(self._parts, self._sources, strict=True):
            levels = self._levels[record["first_level"] + 1 : record["end_level"]]
            for level, kept in zip(levels, part.contexts_to_keep(), strict=False):
                level["kept"], level["num_kept"] = part.memory.address(kept, np.int64), len(kept)
        return np.full(self._width, ABSENT, np.int32)

    @cached_property
    def start(self) -> NDArray:
        """The state after `<s>`."""
        return self.step(self.null, BOUNDARY)[2]

    def step(self, state: NDArray, word: int) -> tuple[float, int, NDArray]:
        state = state.copy()
        log_prob, length = kernel.step(self._parts, self._levels, state, word)
        return log_prob, length, state

    def step_each(self, states: NDArray, words: NDArray) -> tuple[NDArray, NDArray]:
        """P (B,) of `words` (B,) after `states` (B, W), and the next states."""
        moved = np.empty((len(words), len(self.null)), np.int32)
        moved[:] = states
        return kernel.step_each(self._parts, self._levels, moved, words), moved

    def log_probs(self, tokens: NDArray) -> NDArray:
        """ln P (N,) float64 of `tokens` (N,), which are whole sentences, each with its boundary."""
        probs, tokens = np.empty(len(tokens)), np.ascontiguousarray(tokens, np.int32)
        with _checking_ids(self.words):
            kernel.score_tokens(self._parts, self._levels, tokens, probs)
        with np.errstate(divide="ignore"):
            return np.log(probs, out=probs)

    def score_line(self, line: str, has_start: bool, has_end: bool) -> float:
        """Score the whole line in one call of the kernel."""
        text = f"{line} ".encode("utf-8", "surrogatepass")
        return self._line_scorers[not has_start](text, bool(has_end))

    def log10_of_start(self, state: NDArray) -> float:
        """The model's own score for a literal `<s>`. A mixture has none."""
        return self._sources[0].log10_of_start(state) if len(self._sources) == 1 else NEVER

    @cached_property
    def _line_scorers(self) -> list[Callable[[bytes, bool], float]]:
        """`kernel.score_line` bound to this model: first after `<s>`, then with no context.

        It is compiled for the argument types here, so that numba does not dispatch on each call.
        """
        words = table_of(word.encode("utf-8", "surrogatepass") for word in (*self.words, START))
        fixed = self._parts, self._levels, *words, self.unknown
        call = kernel.score_line.compile(tuple(map(typeof, (*fixed, self.null, b"", True))))
        return [partial(call, *fixed, state) for state in (self.null[:0], self.null)]


class PhraseLookup(Stepper):
    """The `Lookup` of a model over symbols, with the phrases that the symbols expand to.

    Many of these can share one `inner` look-up. `phrase_kernel.py` describes their states.
    """

    order = MAX_ORDER

    def __init__(self, model: Any, inner: Lookup, trie: PhraseTrie) -> None:
        self.words, self._inner, self._memory = model.vocabulary.words, inner, Memory()
        row = {name: self._memory.address(a, a.dtype) for name, a in trie._asdict().items()}
        row |= {"num_words": len(trie.firsts) - 1, "num_firsts": len(trie.symbols)}
        row |= {"num_arcs": len(trie.arcs), "max_parses": model.max_parses}
        tries = records([row | {"unknown": inner.unknown}], phrase_kernel.TRIE)
        self._records = inner._parts, inner._levels, tries
        self.null, self.start = (np.array([[1.0, FINISHED, *s]]) for s in (inner.null, inner.start))

    def step(self, state: NDArray, word: int) -> tuple[float, int, NDArray]:
        parts, levels, tries = self._records
        return phrase_kernel.step(parts, levels, tries, state, word)

    def log_probs(self, tokens: NDArray) -> NDArray:
        """ln P (N,) of `tokens` (N,), which are whole sentences."""
        ends = np.append(np.flatnonzero(tokens == BOUNDARY) + 1, len(tokens))
        return self.score_runs(self.start, tokens, ends)

    def score_runs(self, start: NDArray, tokens: NDArray, ends: NDArray) -> NDArray:
        """ln P (N,) of `tokens`, in runs that begin in the state `start` and stop at `ends`."""
        tokens = np.ascontiguousarray(tokens, np.int32)
        with _checking_ids(self.words):
            return phrase_kernel.score_runs(*self._records, start, tokens, ends)


def lookup_of(model: Any) -> Lookup | PhraseLookup | None:
    """The look-up of a model or of what a file stores, or None if only torch can score it.

    It is made once, and kept for as long as `model` lives.
    """
    if kind_of(model) == "expansions":
        return _phrase_lookup(model)
    return _lookup(model) if kind_of(model) == "mixture" or part_type(model) else None


@once_for_each
def suffix_lookup(model: Any) -> PhraseLookup | None:
    """The look-up of a model of phrases, for histories that may start inside a phrase."""
    inner = lookup_of(model.inner)
    if not isinstance(inner, Lookup):
        return None
    return PhraseLookup(model, inner, PhraseTrie.of(model, with_suffixes=True))


@once_for_each
def _phrase_lookup(model: Any) -> PhraseLookup | None:
    inner = lookup_of(model.inner)
    return PhraseLookup(model, inner, PhraseTrie.of(model)) if isinstance(inner, Lookup) else None


@once_for_each
def _lookup(model: Any) -> Lookup | None:
    weights, models = zip(*weighted_models(model), strict=True)
    if not all(map(part_type, models)):
        return None
    parts = [part_type(part)(part) for part in models]  # type: ignore[misc]
    return Lookup(model.vocabulary.words, weights, parts)


@contextmanager
def _checking_ids(words: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ClustlmError(f"{error} Ids run from 0 to {len(words) - 1}.") from error
