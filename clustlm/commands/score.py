"""Score each line of a text, blank lines too, or each record of JSON, Parquet or a table.

For each, this writes its log10 probability, its number of words, how many of those are unknown, and
its perplexity, with tabs between. As in KenLM, the probability includes </s> and scores an unknown
word as <unk>. A line break inside a record ends a sentence. An adaptive model starts afresh on each
line or record.

Examples:
  clustlm score my-model new.txt | paste - new.txt | awk '$4 < 500' | cut -f5-
  clustlm score my-model docs.jsonl.zst --field text
"""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.commands.records import piped_records
from clustlm.commands.shell import MODEL, Parser, bars, write
from clustlm.core.spelling import BOUNDARY
from clustlm.core.startup import usable_threads
from clustlm.core.words.known import known_words
from clustlm.core.words.numbering import Block
from clustlm.opening import open_file
from clustlm.text.damage import tolerating_damage

_ROW = b"%.6f\t%d\t%d\t%.3f\n"
_LEAST_SHARE = 1 << 18


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm score", __doc__)
    parser.add_argument("model", help=MODEL)
    parser.add_text()
    per_word = "add a column with the log10 probability of each word, and last of </s>"
    parser.add_argument("--words", action="store_true", help=per_word)
    options = parser.parse_intermixed_args(arguments)
    blocks = piped_records(options.text, options.encoding, options.field)
    from clustlm.compiled.lookup import lookup_of  # late, so that --help needs no numba

    with bars(options.model):
        model = open_file(options.model).quick_model()
    words, lookup = known_words(model.vocabulary), lookup_of(model)

    def answer(lines: Block) -> bytes:
        tokens, ends = words.lines(lines, checked=True)
        log_probs = lookup.log_probs(tokens) if lookup else _by_torch(model, tokens, ends)
        return _rows(tokens, ends, log_probs / math.log(10), words.unknown, options.words)

    threads = usable_threads() if lookup else 1
    with ThreadPoolExecutor(threads) as pool, tolerating_damage():
        for block in blocks:
            shares = _shares(block, threads)
            if words.watch.is_looking:  # the check for mismatched text is not thread-safe
                write(answer(shares.pop(0)))
            write(b"".join(pool.map(answer, shares)))


def _shares(block: Block, threads: int) -> list[Block]:
    """The block cut between lines or records, into two pieces for each thread if it is long."""
    size = len(block) if isinstance(block, str) else sum(map(len, block))
    step = max(size // (2 * threads), _LEAST_SHARE)
    places = range(step, size - step // 2, step)
    if isinstance(block, str):
        cuts = {block.index("\n", at) + 1 for at in places}
    else:
        cuts = {at * len(block) // size for at in places}
    return [block[start:end] for start, end in pairwise(sorted({0, *cuts, len(block)}))]


def _by_torch(model: Any, tokens: NDArray, ends: NDArray) -> NDArray:
    import torch

    from clustlm.core import Corpus

    offsets = torch.from_numpy(np.append(0, ends))  # each line is a document
    return model.log_probs(Corpus(model.vocabulary, torch.from_numpy(tokens), offsets)).numpy()


def _rows(ids: NDArray, ends: NDArray, scores: NDArray, unknown: int, by_word: bool) -> bytes:
    offsets = np.append(0, ends)
    totals, tokens = np.add.reduceat(scores, offsets[:-1]), np.diff(offsets)
    unknowns, sentences = (
        np.diff(np.searchsorted(np.flatnonzero(ids == word), offsets))
        for word in (unknown, BOUNDARY)
    )
    columns = (totals, tokens - sentences, unknowns, 10 ** (-totals / tokens))
    text = _ROW * len(totals) % tuple(chain(*zip(*(c.tolist() for c in columns), strict=True)))
    if not by_word:
        return text
    each = (b"%.6f " * len(scores) % tuple(scores.tolist())).split()
    rows = zip(text.splitlines(), pairwise(offsets.tolist()), strict=True)
    return b"".join(b"%b\t%b\n" % (row, b" ".join(each[start:end])) for row, (start, end) in rows)
