"""Reading files of n-gram counts, `w1 w2<TAB>count`, as SRILM's `ngram-count -write` makes them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from clustlm.core import ABSENT, BOUNDARY, END, START, ClustlmError, Vocabulary
from clustlm.core.errors import log
from clustlm.core.sparse import sum_by
from clustlm.core.spelling import MARKER
from clustlm.core.words.known import KnownWords
from clustlm.counts.bigrams import Bigrams
from clustlm.counts.ngrams import Events
from clustlm.counts.pile import Pile, tally_wide
from clustlm.data.sources import Sources
from clustlm.data.word_list import WordList
from clustlm.text.layouts.columns import Columns
from clustlm.text.lines import text_blocks

MAX_COUNT = 1 << 48
SENTENCE_LENGTH = 20
"""The words in a sentence, for a list of words that does not count `</s>`."""
_SHIFT = 32
_MARKS = {b"</s>": 0, b"<s>": 1}
_CAPITAL_MARK = re.compile(r"(?<!\S)<(/?)S>(?!\S)")
_BY_YEAR = re.compile(r"([^\t\n]+\t[12]\d{3}([\t,]\d+){2}[\t,\d]*(\n|\Z)){2}")


def read_ngrams(files: Sources, vocabulary: Vocabulary, order: int) -> Iterator[Events]:
    """The files' n-grams of `order`, and the shorter ones that start a sentence.

    Each token of the text must be the last word of exactly one of these, or the Kneser-Ney counts
    would be wrong.
    """
    totals, known = vocabulary.counts.cpu(), KnownWords(vocabulary.words, files.reading)
    marks = {START.encode(): MARKER, END.encode(): BOUNDARY}
    id_of = cache(lambda token: marks[token] if token in marks else known[token.decode()])
    if order == 1:
        totals = torch.cat([totals.new_tensor([_sentences(files, totals)]), totals[1:]])
        yield [torch.arange(len(totals))[totals > 0]], totals[totals > 0]
        return
    predicted = torch.zeros_like(totals)
    for lines in _blocks(files):
        counts = _counts(lines)
        for n in range(2, order + 1):
            chosen = lines.widths == n + 1
            words = np.stack([lines.parse(id_of, "", i, chosen, np.int64) for i in range(n)])
            starts, weights = words[0] == MARKER, counts[chosen]
            kept = (starts | (n == order)) & (words[:-1] != BOUNDARY).all(0) & (weights > 0)
            kept &= (words[1:] != MARKER).all(0) & ~(starts & (words[1] == BOUNDARY))
            if kept.any():
                *history, last = torch.from_numpy(words[:, kept].clip(min=BOUNDARY))
                absent = [torch.full_like(last, ABSENT)] * (order - n)
                predicted.index_add_(0, last, found := torch.from_numpy(weights[kept]))
                yield [*history[::-1], *absent, last], found
    if not torch.equal(predicted, totals):
        raise ClustlmError(
            f"{files.train.name}: a {order}-gram model needs all counts of orders 2 to {order}, "
            f"unpruned and with <s> and </s>. Count with counts.order={order}, or lower lm.order."
        )


def read_counts(files: Sources, word_list: WordList = WordList()) -> Bigrams:
    """The summed bigrams of all the files, from the lowest order above 1 that they hold.

    Counts may be pruned, or lack `<s>`, or be a list of words alone. A word then starts or ends
    fewer bigrams than its count, and the difference goes to the sentence boundary.
    """
    ids: defaultdict[bytes, int] = defaultdict(count(2).__next__, _MARKS)
    pile, unigrams = Pile(), Pile()
    lowest, lowest_of = 0, dict[Path | str, int]()
    for lines in _blocks(files):
        counts = _counts(lines)
        if (is_word := lines.widths == 2).any():
            listed = torch.from_numpy(lines.parse(ids.__getitem__, "", 0, is_word, np.int64))
            unigrams.add(tally_wide([listed], torch.from_numpy(counts[is_word])))
        if not len(widths := lines.widths[lines.widths > 2]):
            continue
        order = int(widths.min()) - 1
        lowest_of[lines.path] = min(order, lowest_of.get(lines.path, order))
        if not lowest or order < lowest:
            lowest, pile = order, Pile()
        for keys, weights in _pairs(lines, lowest, counts, ids):
            pile.add(tally_wide([keys], weights))
    none = torch.zeros(0, dtype=torch.long)
    ((keys,), summed), ((listed,), amounts) = (
        p.total() if p else ((none,), none) for p in (pile, unigrams)
    )
    least = sum_by(listed, amounts.long() * (listed > 1), len(ids))
    if not (summed.any() or least.any()):
        raise ClustlmError(
            f"{files.train.name}: holds no bigrams and no words. Give `w1 w2<TAB>count` lines."
        )
    if unused := [path for path, order in lowest_of.items() if order > lowest]:
        message = "%d file(s), such as %s, hold no %d-grams as the others do, and are left out."
        log.warning(message, len(unused), unused[0], lowest)
    spelled = (word.decode() for word in ids if word not in _MARKS)
    words = [END, END, *map(files.reading.spelling().word, spelled)]
    first, second = keys >> _SHIFT, keys % (1 << _SHIFT)
    first, second, summed = _balanced(first, second, summed.long(), least)
    vocabulary = word_list.choose(words, sum_by(second, summed, len(words)).tolist(), files.reading)
    word_of = vocabulary.encode(words)
    return Bigrams.from_pairs(vocabulary, word_of[first], word_of[second], summed)


def _sentences(files: Sources, totals: Tensor) -> int:
    """The count of `</s>` for a unigram model. It is a guess if the files list only other words."""
    ends, has_words = 0, False
    for lines in _blocks(files):
        is_word = lines.widths == 2
        is_end = np.array([word == END.encode() for word in lines.column(0, is_word)], bool)
        ends, has_words = (
            ends + int(_counts(lines)[is_word][is_end].sum()),
            has_words or is_word.any(),
        )
    return ends or (int(totals[1:].sum()) // SENTENCE_LENGTH + 1 if has_words else int(totals[0]))


def _blocks(files: Sources) -> Iterator[Columns]:
    """The files' lines in blocks, with Google's `<S>` and `</S>` read as sentence markers.

    Once a file has shown a lower-case `<s>`, the capital forms are ordinary words in the rest of
    it, unless the text is being lower-cased.
    """
    for path in files.train.files:
        line, capitals = 1, True
        for block in text_blocks(path, files.reading.encoding):
            if line == 1 and _BY_YEAR.match(block):
                raise ClustlmError(
                    f"{path}: has further columns, for the year and the volumes, as Google Books' "
                    "counts do. Keep only the n-gram and its count, as `cut -f1,3` does."
                )
            capitals = capitals and (files.reading.lowercase or START not in block)
            text = _CAPITAL_MARK.sub(r"<\1s>", block) if capitals and "S>" in block else block
            yield (lines := Columns(text, path, line))
            line = lines.next_line


def _counts(lines: Columns) -> NDArray:
    remedy = "Write the words and then their count, or use data=text for text"
    counts = lines.parse(float, f"is not a count. {remedy}", lines.widths - 1)
    lines.refuse(lines.widths < 2, f"has one field. {remedy}")
    whole = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.floor(counts))
    lines.refuse(~whole, "the count is not a whole number from 0 to 2^48. Round or scale it")
    return counts.astype(np.int64)


def _pairs(
    lines: Columns, order: int, counts: NDArray, ids: dict[bytes, int]
) -> Iterator[tuple[Tensor, Tensor]]:
    """Bigram keys and counts: each n-gram's last pair, or all its pairs if it starts with <s>."""
    chosen = lines.widths == order + 1
    words = [lines.parse(ids.__getitem__, "", i, chosen, np.int64) for i in range(order)]
    opening = (words[0] == _MARKS[b"<s>"]) & (words[1] > 1)
    for i in range(order - 1):
        first, second = (np.where(column > 1, column, BOUNDARY) for column in words[i : i + 2])
        keys = first << _SHIFT | second
        kept = (keys > 0) & (opening | (i == order - 2))
        yield torch.from_numpy(keys[kept]), torch.from_numpy(counts[chosen][kept])


def _balanced(
    first: Tensor, second: Tensor, counts: Tensor, least: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Add bigrams with the boundary, so that a word's two margins agree, and reach `least` (V,)."""
    starts, ends = (sum_by(side, counts, len(least)) for side in (first, second))
    words, totals = torch.arange(len(least)), starts.maximum(ends).maximum(least)
    first, second = torch.cat([first, words, words * 0]), torch.cat([second, words * 0, words])
    counts = torch.cat(
        [counts, *((totals - side) * (words != BOUNDARY) for side in (starts, ends))]
    )
    return first[counts > 0], second[counts > 0], counts[counts > 0]
