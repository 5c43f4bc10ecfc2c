"""Building a model from the n-grams of an ARPA file or of KenLM's binary trie."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from clustlm.core.errors import log
from clustlm.core.spelling import END, NEVER, START, UNKNOWN, by_count
from clustlm.core.values import Stored
from clustlm.lm.chains.assembly import START_SYMBOL, Assembly, Rows

BYTES_PER_NGRAM = 30
UNKNOWN_IS_TRAINED = "# <unk> is a trained word.\n"
"""A first line for files in which `<unk>` was trained, but no word bigram shows that."""
UNKNOWN_IS_UNTRAINED = "# <unk> is not a trained word.\n"
"""A first line for files in which `<unk>` was not trained, although it occurs in a bigram."""


def listed_model(
    spell: Callable[[], list[str]],
    orders: Iterator[Iterable[Rows]],
    highest: int,
    preamble: str,
    path: Path,
) -> Any:
    """The fields of the `NGram`. `orders` gives the blocks of each order up to the `highest`.

    The blocks' symbols are indices into the word list `spell()`, which may grow as blocks are read.
    These files hold no counts, so each word gets the count 1. An untrained `<unk>` gets 0, which
    leaves it out of perplexities.
    """
    first = [[*blocks] for blocks in islice(orders, 2)]
    written = "<UNK>" if "<UNK>" in spell() else UNKNOWN  # as in KenLM, the two are one word

    def words() -> list[str]:
        return [UNKNOWN if word == written else word for word in spell()]

    unknowns = [number for number, word in enumerate(words()) if word == UNKNOWN]
    unigrams = Rows(*map(np.concatenate, zip(*first[0], strict=True)))
    # KenLM takes the last line of <unk>.
    replaced = np.flatnonzero(np.isin(unigrams.symbols[:, 0], unknowns))[:-1]
    first[0] = [unigrams := Rows(*(np.delete(column, replaced, axis=0) for column in unigrams))]
    trained = _is_trained(words(), unknowns, unigrams, *first[1:])
    trained &= UNKNOWN_IS_UNTRAINED not in preamble
    counts = dict.fromkeys(words(), 1) | {UNKNOWN: int(trained or UNKNOWN_IS_TRAINED in preamble)}
    index = {word: number for number, word in enumerate(by_count(counts))}
    symbol_of = np.zeros(0, np.int32)

    def renamed(rows: Rows) -> Rows:
        nonlocal symbol_of
        # A word that first appears above the bigrams gets the next free id.
        if rows.symbols.max(initial=-1) >= len(symbol_of):
            ids = (START_SYMBOL if w == START else index.setdefault(w, len(index)) for w in words())
            symbol_of = np.fromiter(ids, np.int32)
        return rows._replace(symbols=symbol_of.take(rows.symbols))

    symbols, log_probs, _ = renamed(unigrams)
    assembly, emptying = Assembly(), (first.pop(0) for _ in range(len(first)))
    for order, blocks in enumerate(chain(emptying, orders), start=1):
        repeats, example = assembly.add_order(map(renamed, blocks), is_last=order == highest)
        if repeats:
            ngram = " ".join(map([*index, START].__getitem__, example))
            log.warning(
                f"{path}: {repeats} n-gram(s) such as {ngram!r:.80} are listed again. As in KenLM, "
                "the first line counts; SRILM takes the last."
            )
    names = tuple(index)
    lacking = (names[i] for i in np.setdiff1d(np.arange(len(names)), symbols).tolist())
    if unlisted := [word for word in lacking if word not in (END, UNKNOWN)]:
        log.warning(
            f"{path}: {len(unlisted)} word(s) such as {unlisted[0]!r:.40} are in n-grams but have "
            "no unigram. As in SRILM, their probability elsewhere is zero."
        )
    seen = np.array([counts.get(word, 0) for word in names])
    levels = tuple(Stored("chain_level", **level) for level in assembly.levels(len(names)))
    start = float(np.append(log_probs[symbols[:, 0] == START_SYMBOL], NEVER)[0])
    known = Stored("vocabulary", words=names, counts=seen, reading=None, unknown_in_arpa=written)
    back = tuple(Stored("feature", distance=n, partition=None) for n in range(1, order))
    table = Stored("backoff_chain", num_targets=len(names), levels=levels, start_log_prob=start)
    return Stored("ngram", name="arpa", vocabulary=known, features=back, chain=table, emission=None)


def _is_trained(
    words: list[str], unknowns: list[int], unigrams: Rows, bigrams: Iterable[Rows] = ()
) -> bool:
    """Whether `<unk>` seems trained: it is in a bigram, or is not a unigram model's rarest word."""
    if any(len(rows.symbols) for rows in bigrams):
        return any(np.isin(rows.symbols, unknowns).any() for rows in bigrams)
    (symbols, log_probs, _), start = unigrams, words.index(START) if START in words else -1
    rarest = log_probs[symbols[:, 0] != start].min(initial=0)
    return bool((log_probs[np.isin(symbols[:, 0], unknowns)] > rarest).any())
