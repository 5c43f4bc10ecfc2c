"""ARPA files as KenLM, SRILM, IRSTLM and Kaldi write them."""

import itertools
import logging
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from clustlm.core import END, START, UNKNOWN, ClustlmError, Vocabulary, require_memory
from clustlm.core.threads import in_order
from clustlm.lm.chains.backoff import Listed, from_listed
from clustlm.lm.chains.features import last_words
from clustlm.lm.models.ngram import NGram
from clustlm.methods.models import MAX_ORDER
from clustlm.text.layouts.columns import Columns
from clustlm.text.lines import BLOCK_SIZE, text_blocks

log = logging.getLogger(__name__)

UNLISTED = -100.0
"""log10 P of a word that has no unigram, as in KenLM for `<unk>`. Lower values are raised to it."""
BYTES_PER_NGRAM = 100
UNKNOWN_IS_TRAINED = "# <unk> is a trained word.\n"
"""A first line for files in which `<unk>` was trained, but no word bigram shows that."""
UNKNOWN_IS_UNTRAINED = "# <unk> is not a trained word.\n"
"""A first line for files in which `<unk>` was not trained, although it occurs in a bigram."""

_DATA = re.compile(r"^[ \t]*\\data\\[ \t]*\n", re.MULTILINE)
_COUNT = re.compile(r"\s*ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})[ \t]*\n")
# A line of n-grams starts with a number, so a word such as \end\ is never taken for a marker.
_MARKER = re.compile(r"^[ \t]*\\(?:([0-9]{1,9})-grams:|end\\)[ \t]*\n", re.MULTILINE)
_COMMENT = re.compile(r"^##.*", re.MULTILINE)
"""SRILM skips such a line in any file."""
_END = -1
_CUT_SHORT = "the ARPA file is cut short: it has no \\end\\. Copy or write it again"


class _Block(NamedTuple):
    """Whole lines of one section, and the number of the first."""

    text: str
    path: Path
    line: int


def read_arpa(path: Path, encoding: str | None = None) -> NGram:
    """The model, on the CPU, with the file's own probabilities.

    ARPA holds no counts, so each word's is 1. That of `<unk>` is 0, which leaves it out of
    perplexities, unless the model was trained on it.
    """
    declared, preamble, body = _open(path, encoding)
    ids: dict[bytes, int] = defaultdict(itertools.count().__next__)
    orders: list[Listed] = []
    for order, pieces in itertools.groupby(body, itemgetter(0)):
        if order == _END:
            break
        if not len(orders) < order <= len(declared):
            raise ClustlmError(f"{path}: the {order}-grams are out of place. Mend the ARPA file.")
        orders += [_join([], skipped) for skipped in range(len(orders) + 1, order)]
        orders.append(_join([*_parse_section((own for _, own in pieces), order, ids)], order))
    else:
        raise ClustlmError(f"{path}: {_CUT_SHORT}.")
    found = [len(listed.symbols) for listed in orders]
    for order, (stated, held) in enumerate(itertools.zip_longest(declared, found, fillvalue=0), 1):
        if stated != held:
            log.warning(
                "%s: the header declares %d %d-grams, but the file holds %d. As in SRILM, those "
                "are used: check that none were lost.",
                path,
                stated,
                order,
                held,
            )
    if not found or not found[0]:
        raise ClustlmError(f"{path}: holds no 1-grams. Mend the ARPA file.")
    return listed_model(_spellings(ids), orders, preamble, path)


def check_arpa(path: Path, encoding: str | None = None) -> None:
    """Refuse a faulty header, or a file that is cut short, in a fraction of the time to read it."""
    _open(path, encoding)
    if not _is_plain(path):
        last_blocks = deque(text_blocks(path, encoding, lenient=True), maxlen=2)
        if "\\end\\" not in "".join(last_blocks):
            raise ClustlmError(f"{path}: {_CUT_SHORT}.")


def _open(
    path: Path, encoding: str | None = None
) -> tuple[list[int], str, Iterator[tuple[int, _Block]]]:
    """Check what can be checked at once. Returns the counts, the preamble and the unread body."""
    blocks, head = text_blocks(path, encoding, lenient=True, exact=True), ""
    while len(head) < BLOCK_SIZE and (block := next(blocks, "")):
        head += block
    if not (match := _DATA.search(head)):
        raise ClustlmError(f"{path}: has no \\data\\ line. Give an ARPA file, or a run's folder.")
    declared, preamble, end = {}, head[: match.start()], match.end()
    while match := _COUNT.match(head, end):
        declared[int(match[1])], end = int(match[2]), match.end()
    if not declared.get(1) or list(declared) != list(range(1, len(declared) + 1)):
        raise ClustlmError(f"{path}: the ARPA header lacks `ngram 1=COUNT` and so on. Mend it.")
    if len(declared) > MAX_ORDER:
        raise ClustlmError(f"{path}: order {len(declared)} is over {MAX_ORDER}. Use a lower one.")
    total = sum(declared.values())
    what = f"{path}: its {total:,} n-grams"
    require_memory(total * BYTES_PER_NGRAM, torch.device("cpu"), what, "Prune the model")
    if _is_plain(path) and b"\\end\\" not in _tail(path):
        raise ClustlmError(f"{path}: {_CUT_SHORT}.")
    body = _sections(itertools.chain([head[end:]], blocks), path, head.count("\n", 0, end) + 1)
    return list(declared.values()), preamble, body


def _is_plain(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(rb"[\s!-~]*\\data\\", file.read(256)))


def _tail(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - BLOCK_SIZE))
        return file.read()


def _sections(blocks: Iterator[str], path: Path, line: int) -> Iterator[tuple[int, _Block]]:
    """Blocks of lines, each with the n-gram order of its section. The last has the order `_END`."""
    order = 0
    for text_block in blocks:
        block = _COMMENT.sub("", text_block) if "##" in text_block else text_block
        pieces = _MARKER.split(block) if "-grams:" in block or "\\end" in block else [block]
        for text, marker in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
            lines, line = _Block(text, path, line), line + text.count("\n")
            if order:
                yield order, lines
            else:
                stray = Columns(*lines)
                stray.refuse(stray.widths > 0, "not `ngram N=COUNT` or \\1-grams:. Mend the line")
            if marker is None:
                yield _END, lines
                return
            if marker:
                order, line = int(marker), line + 1


def _parse_section(blocks: Iterator[_Block], order: int, ids: dict[bytes, int]) -> Iterator[Listed]:
    """The n-grams of one order. The compiled parser reads the ordinary blocks of a long section."""
    yield _parse(Columns(*next(blocks)), order, ids)
    if order == 1 or (second := next(blocks, None)) is None:
        yield from (_parse(Columns(*block), order, ids) for block in blocks)
        return
    from clustlm.arpa.kernel import parse_lines
    from clustlm.text.words.kernel import table_of

    table = table_of(ids)

    def parse(block: _Block) -> Listed | _Block:
        text = np.frombuffer(block.text.encode(), np.uint8)
        size = np.count_nonzero(text == ord("\n")) + 1
        symbols, numbers = np.empty((size, order), np.int32), np.empty((2, size))
        size = parse_lines(*table, text, symbols, numbers)
        return (
            block
            if size < 0
            else Listed(*map(torch.from_numpy, (symbols[:size], *numbers[:, :size])))
        )

    for found in in_order(parse, itertools.chain([second], blocks)):
        yield found if isinstance(found, Listed) else _parse(Columns(*found), order, ids)


def _parse(lines: Columns, order: int, ids: dict[bytes, int]) -> Listed:
    """Lines of `log_prob words [log_backoff]`. New words are added to `ids`."""
    weighted = lines.widths == order + 2
    problem = f"not a log probability, {order} word(s) and perhaps a back-off. Mend the line"
    lines.refuse(~weighted & (lines.widths != order + 1), problem)
    log_probs = lines.parse(float, "is not a log probability. Mend the line", 0)
    log_backoffs = np.zeros_like(log_probs)
    problem = "is not a back-off weight. Mend the line"
    log_backoffs[weighted] = lines.parse(float, problem, order + 1, weighted)
    wrong = ~(log_probs < 1) | ~(log_backoffs < -UNLISTED)
    lines.refuse(wrong, "NaN, or too large for a logarithm here. Estimate the model again")
    fields = (lines.column(i + 1) for i in range(order))
    words = [np.fromiter(map(ids.__getitem__, own), np.int32, len(own)) for own in fields]
    # IRSTLM rounds some probabilities to just above 1.
    columns = np.stack(words, 1), log_probs.clip(UNLISTED, 0), log_backoffs.clip(UNLISTED, None)
    return Listed(*map(torch.from_numpy, columns))


def _join(parts: list[Listed], order: int) -> Listed:
    nothing = torch.zeros(0, dtype=torch.float64)
    return Listed(
        torch.cat([torch.zeros(0, order, dtype=torch.int32), *(part.symbols for part in parts)]),
        torch.cat([nothing, *(part.log_probs for part in parts)]),
        torch.cat([nothing, *(part.log_backoffs for part in parts)]),
    )


def _spellings(ids: dict[bytes, int]) -> list[str]:
    """The words as they are written. Only `<UNK>` is respelled, as in KenLM."""
    spelled = {} if UNKNOWN.encode() in ids else {b"<UNK>": UNKNOWN}
    return [spelled.get(word) or word.decode() for word in ids]


def listed_model(words: list[str], orders: list[Listed], preamble: str, path: Path) -> NGram:
    """The model of a file's n-grams, whose symbols are indices into its `words`."""
    trained = UNKNOWN in words and _is_trained(words.index(UNKNOWN), words, orders)
    trained = UNKNOWN_IS_TRAINED in preamble or (trained and UNKNOWN_IS_UNTRAINED not in preamble)
    vocabulary = Vocabulary.from_counts({**dict.fromkeys(words, 1), UNKNOWN: int(trained)})
    symbol_of = vocabulary.encode(words).int()
    if START in words:
        symbol_of[words.index(START)] = len(vocabulary)
    orders = [Listed(symbol_of[o.symbols], o.log_probs, o.log_backoffs) for o in orders]
    is_lacking = torch.ones(len(vocabulary) + 1, dtype=torch.bool)
    lacking = is_lacking.index_fill_(0, orders[0].symbols[:, 0].long(), False)[:-1].nonzero().int()
    if names := [
        w for i in lacking[:, 0].tolist() if (w := vocabulary.words[i]) not in (END, UNKNOWN)
    ]:
        log.warning(
            "%s: %d word(s) such as %.40r are in n-grams but have no unigram. As in SRILM, their "
            "probability elsewhere is zero.",
            path,
            len(names),
            names[0],
        )
    zeros = torch.zeros(len(lacking), dtype=torch.float64)
    orders[0] = _join([orders[0], Listed(lacking, zeros + UNLISTED, zeros)], 1)
    chain = from_listed(orders, len(vocabulary))
    # Finding repeated n-grams needs a sort, so look for them only if the chain has fewer entries
    # than the file has lines.
    listed = sum(len(o.symbols) for o in orders) - int((orders[0].symbols == len(vocabulary)).any())
    if sum(len(level.entries) for level in chain.levels) < listed:
        orders = [_first_of_each(o, [*vocabulary.words, START], path) for o in orders]
        chain = from_listed(orders, len(vocabulary))
    return NGram("arpa", vocabulary, tuple(last_words(len(orders))), chain)


def _first_of_each(listed: Listed, words: list[str], path: Path) -> Listed:
    """The n-grams with only the first line kept for any that is listed twice."""
    is_first = torch.zeros(len(listed.symbols), dtype=torch.bool)
    is_first[np.unique(listed.symbols.numpy(), axis=0, return_index=True)[1]] = True
    if len(repeats := listed.symbols[~is_first]):
        log.warning(
            "%s: %d n-gram(s) such as %.80r are listed again. As in KenLM, the first line counts; "
            "SRILM takes the last.",
            path,
            len(repeats),
            " ".join(words[symbol] for symbol in repeats[0].tolist()),
        )
    return listed.select(is_first)


def _is_trained(word: int, words: list[str], orders: list[Listed]) -> bool:
    """Whether `word` seems trained: it is in a bigram, or is not a unigram model's rarest word."""
    if len(orders) > 1 and len(orders[1].symbols):
        return bool((orders[1].symbols == word).any())
    symbols, log_probs = orders[0].symbols[:, 0], orders[0].log_probs
    real = symbols != (words.index(START) if START in words else -1)
    return bool((log_probs[symbols == word] > log_probs[real].min()).any())
