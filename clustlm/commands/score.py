"""Score each line of a text, blank lines too.

For each line, this writes its log10 probability, its number of words, how many of those are
unknown, and its perplexity, with tabs between. As in KenLM, the probability includes </s> and
scores an unknown word as <unk>. An adaptive model starts afresh on each line.

Example:
  clustlm score my-model new.txt | paste - new.txt | awk '$4 < 500' | cut -f5-
"""

import logging
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.commands.shell import MODEL, Parser, write
from clustlm.core.spelling import BOUNDARY
from clustlm.core.startup import usable_threads
from clustlm.corpus.guessing import why_not_plain
from clustlm.corpus.mismatch import LEAST_SHARE, MismatchWatch
from clustlm.corpus.streaming import line_blocks
from clustlm.lookup.lines import by_line

log = logging.getLogger(__name__)

_ROW = b"%.6f\t%d\t%d\t%.3f\n"
_LEAST_SHARE = 1 << 18
_SAMPLE_BYTES = 30_000


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm score", __doc__)
    parser.add_argument("model", help=MODEL)
    parser.add_text()
    parser.add_argument(
        "--words",
        action="store_true",
        help="add a column with the log10 probability of each word, and last of </s>",
    )
    options = parser.parse_intermixed_args(arguments)
    blocks = line_blocks(options.text, options.encoding)
    table, log_probs, threads = _open(options.model)

    def answer(lines: bytes) -> bytes:
        ids = by_line(table.number(lines))
        return _rows(ids, log_probs(ids) / math.log(10), table.unknown, options.words)

    with ThreadPoolExecutor(threads) as pool:
        for number, block in enumerate(blocks):
            if not number:
                _warn_of_doubts(block[:_SAMPLE_BYTES].decode(errors="ignore"), options.text, table)
            write(b"".join(pool.map(answer, _shares(block, threads))))


def _warn_of_doubts(sample: str, name: str, table: Any) -> None:
    """Say so if the lines hold more than words, or are not spelled as the model's words are."""
    if doubt := why_not_plain(sample, Path(name)):
        log.warning("Whole lines are scored, but this text %s. Cut out its words first.", doubt[0])
    if (table.number(sample.encode() + b"\n") == table.unknown).mean() > LEAST_SHARE:
        MismatchWatch(dict.fromkeys(table.words)).see(sample.split())


def _shares(block: bytes, threads: int) -> list[bytes]:
    """The block cut at line ends, into a piece for each thread if it is long enough."""
    step = max(len(block) // threads, _LEAST_SHARE)
    cuts = {block.index(b"\n", at) + 1 for at in range(step, len(block) - step // 2, step)}
    return [block[start:end] for start, end in pairwise(sorted({0, *cuts, len(block)}))]


def _open(path: str) -> tuple[Any, Callable[[NDArray], NDArray], int]:
    """The model's word table, a function from word ids to ln P (N,), and the number of threads."""
    from clustlm.decoding.steppers import open_model
    from clustlm.lookup.tables import Tables
    from clustlm.lookup.words import WordTable

    model = open_model(path)
    if tables := (model if isinstance(model, Tables) else model._tables):
        return tables.word_table, tables.log_probs, usable_threads()
    import torch

    from clustlm.core import Corpus

    def log_probs(ids: NDArray) -> NDArray:
        offsets = torch.from_numpy(np.append(0, np.flatnonzero(ids == BOUNDARY) + 1))
        return model.log_probs(Corpus(model.vocabulary, torch.from_numpy(ids), offsets)).numpy()

    return WordTable(model.vocabulary.words), log_probs, 1


def _rows(ids: NDArray, scores: NDArray, unknown: int, by_word: bool) -> bytes:
    offsets = np.append(0, np.flatnonzero(ids == BOUNDARY) + 1)
    totals, tokens = np.add.reduceat(scores, offsets[:-1]), np.diff(offsets)
    unknowns = np.diff(np.searchsorted(np.flatnonzero(ids == unknown), offsets))
    columns = (totals, tokens - 1, unknowns, 10 ** (-totals / tokens))
    text = _ROW * len(totals) % tuple(chain(*zip(*(c.tolist() for c in columns), strict=True)))
    if not by_word:
        return text
    each = (b"%.6f " * len(scores) % tuple(scores.tolist())).split()
    rows = zip(text.splitlines(), pairwise(offsets.tolist()), strict=True)
    return b"".join(b"%b\t%b\n" % (row, b" ".join(each[start:end])) for row, (start, end) in rows)
