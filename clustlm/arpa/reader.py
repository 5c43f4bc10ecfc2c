"""ARPA files as KenLM, SRILM, IRSTLM and Kaldi write them."""

import itertools
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clustlm.arpa.listed import BYTES_PER_NGRAM, listed_model
from clustlm.core.errors import ClustlmError, log
from clustlm.core.memory import require_memory
from clustlm.core.threads import in_order
from clustlm.lm.chains.assembly import UNLISTED, Rows
from clustlm.methods.models import MAX_ORDER
from clustlm.text.layouts.columns import Columns
from clustlm.text.lines import BLOCK_SIZE, text_blocks

_DATA = re.compile(r"^[ \t]*\\data\\[ \t]*\n", re.MULTILINE)
_COUNT = re.compile(r"\s*ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})[ \t]*\n")
# A line of n-grams starts with a number, so a word such as \end\ is never taken for a marker.
_MARKER = re.compile(r"^[ \t]*\\(?:([0-9]{1,9})-grams:|end\\)[ \t]*\n", re.MULTILINE)
_COMMENT = re.compile(r"^##.*", re.MULTILINE)
"""SRILM skips such a line in any file."""
_END = -1
_CUT_SHORT = "the ARPA file is cut short: it has no \\end\\. Copy or write it again"


class _Block(NamedTuple):
    """Whole lines of one section, with the line number of the first."""

    text: str
    path: Path
    line: int


def read_arpa(path: Path, encoding: str | None = None) -> Any:
    """The model, on the CPU, with the file's own probabilities."""
    from clustlm.formats.saved import restore

    return restore(read_arpa_arrays(path, encoding))


def read_arpa_arrays(path: Path, encoding: str | None = None) -> Any:
    """The same model as numpy arrays. This needs no torch."""
    declared, preamble, body = _open(path, encoding)
    ids: dict[bytes, int] = defaultdict(itertools.count().__next__)
    orders = _orders(body, declared, ids, path)
    return listed_model(lambda: [*map(bytes.decode, ids)], orders, len(declared), preamble, path)


def _orders(
    body: Iterator[tuple[int, _Block]], declared: list[int], ids: dict[bytes, int], path: Path
) -> Iterator[Iterable[Rows]]:
    """The blocks of each order in turn. A section that the file leaves out is empty."""
    found: list[int] = []

    def counted(blocks: Iterable[Rows]) -> Iterator[Rows]:
        found.append(0)
        for rows in blocks:
            found[-1] += len(rows.symbols)
            yield rows

    for order, pieces in itertools.groupby(body, itemgetter(0)):
        if order != 1 and not any(found):
            raise ClustlmError(f"{path}: holds no 1-grams. Mend the ARPA file.")
        if order == _END:
            break
        if not len(found) < order <= len(declared):
            raise ClustlmError(f"{path}: the {order}-grams are out of place. Mend the ARPA file.")
        yield from (counted([]) for _ in range(len(found) + 1, order))
        yield counted(_parse_section((text for _, text in pieces), order, ids))
    else:
        raise ClustlmError(f"{path}: {_CUT_SHORT}.")
    for order, (stated, held) in enumerate(itertools.zip_longest(declared, found, fillvalue=0), 1):
        if stated != held:
            log.warning(
                f"{path}: the header declares {stated} {order}-grams, but the file holds {held}. "
                "As in SRILM, those are used: check that none were lost."
            )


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
    """Check the header and, if cheap, the end. Returns the counts, preamble and unread body."""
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
    require_memory(total * BYTES_PER_NGRAM, "cpu", what, "Prune the model")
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
        # A search for one character is many times faster than one for several.
        has_comment = "#" in text_block and "##" in text_block
        block = _COMMENT.sub("", text_block) if has_comment else text_block
        has_marker = "\\" in block and ("-grams:" in block or "\\end" in block)
        pieces = _MARKER.split(block) if has_marker else [block]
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


def _parse_section(blocks: Iterator[_Block], order: int, ids: dict[bytes, int]) -> Iterator[Rows]:
    """The n-grams of one order. The compiled parser reads the ordinary blocks of a long section."""
    yield _parse(Columns(*next(blocks)), order, ids)
    if order == 1 or (second := next(blocks, None)) is None:
        yield from (_parse(Columns(*block), order, ids) for block in blocks)
        return
    from clustlm.arpa.kernel import parse_lines
    from clustlm.core.words.kernel import table_of

    table = table_of(ids)

    def parse(block: _Block) -> Rows | _Block:
        text = np.frombuffer(block.text.encode(), np.uint8)
        size = np.count_nonzero(text == ord("\n")) + 1
        symbols, numbers = np.empty((size, order), np.int32), np.empty((2, size))
        size = parse_lines(*table, text, symbols, numbers)
        return block if size < 0 else Rows(symbols[:size], *numbers[:, :size])

    for found in in_order(parse, itertools.chain([second], blocks)):
        yield found if isinstance(found, Rows) else _parse(Columns(*found), order, ids)


def _parse(lines: Columns, order: int, ids: dict[bytes, int]) -> Rows:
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
    words = [np.fromiter(map(ids.__getitem__, field), np.int32, len(field)) for field in fields]
    # IRSTLM rounds some probabilities to just above 1.
    return Rows(np.stack(words, 1), log_probs.clip(UNLISTED, 0), log_backoffs.clip(UNLISTED, None))
