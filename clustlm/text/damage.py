"""Scoring a text in spite of bad bytes, NULs and halves of surrogate pairs.

Training refuses such a text, because its faults would become words. But one bad page must not end
the scoring of a crawl. So inside `tolerating_damage`, decoding writes a lone surrogate for each
fault, which no sound text holds. Once the records are known, `mended` counts those that have one.
"""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count

from clustlm.core.errors import log

NUL_MARK = "\udc00"
"""Stands for a run of NULs. Python itself uses U+DC80 to U+DCFF for bytes that are not UTF-8."""
LOST_MARK = "\udc01"
"""Stands for the text of a record in which none can be found."""
MARKING = "clustlm-marking"
"""The name of an error handler that marks a fault in any other encoding."""
codecs.register_error(MARKING, lambda error: ("\ud800", getattr(error, "end", 0)))
_NULS = re.compile(f"[\0{NUL_MARK}]+")
_SURROGATE = re.compile("[\ud800-\udfff]")
_SURROGATE_BUT_NO_BYTE = re.compile("[\ud800-\udc7f\udd00-\udfff]")
_FAULTS = {
    _NULS: "A NUL is read as a space.",
    re.compile(LOST_MARK): "A record that is broken, or lacks the field, is read as an empty one.",
    re.compile("[\udc80-\udcff]"): "Bytes that are not UTF-8 are read as no known letter. If the "
    "text has another encoding, give it as --encoding or data.encoding.",
    re.compile(
        "(?![\udc00\udc01])[\ud800-\udc7f\udd00-\udfff]"
    ): "Half a surrogate pair, or a byte that the encoding lacks, is read as no known letter.",
}


@dataclass
class _Tally:
    keeps_bytes: bool
    damaged: int = 0
    first: str = ""
    faults: set[re.Pattern[str]] = field(default_factory=set)


_TALLY: ContextVar[_Tally | None] = ContextVar("damage", default=None)


@contextmanager
def tolerating_damage(*, keeps_bytes: bool = False) -> Iterator[None]:
    """Read damaged records too, and give one warning at the end that counts them.

    With `keeps_bytes`, bytes that are not UTF-8 stay surrogates, so that they can be written again.
    """
    if _TALLY.get():
        yield
        return
    token = _TALLY.set(tally := _Tally(keeps_bytes))
    try:
        yield
    finally:
        _TALLY.reset(token)
    if tally.damaged:
        faults = " ".join(advice for pattern, advice in _FAULTS.items() if pattern in tally.faults)
        subject = f"{tally.damaged:,} records are" if tally.damaged > 1 else "1 record is"
        log.warning(f"{subject} damaged, first in {tally.first}. {faults}")


def is_tolerated() -> bool:
    """Whether the caller is inside `tolerating_damage`."""
    return _TALLY.get() is not None


def is_damaged(text: str) -> bool:
    """Whether a text holds a NUL or a lone surrogate."""
    try:
        return "\0" in text or not (text.isascii() or text.encode())
    except UnicodeEncodeError:
        return True


def with_nuls_marked(text: str) -> str:
    """The text with `NUL_MARK` in place of each run of NULs."""
    return _NULS.sub(NUL_MARK, text)


def mended(texts: Sequence[str], place: str, numbers: Iterable[int] | None = None) -> list[str]:
    """The texts, with a space for NULs and U+FFFD for each lone surrogate.

    The warning names the first that changes by its number, which follows `place`.
    """
    tally, result = _TALLY.get() or _Tally(False), [*texts]
    unreadable = _SURROGATE_BUT_NO_BYTE if tally.keeps_bytes else _SURROGATE
    for index, (text, number) in enumerate(zip(texts, numbers or count(1), strict=False)):
        if is_damaged(text):
            tally.damaged, tally.first = tally.damaged + 1, tally.first or f"{place} {number}"
            tally.faults |= {pattern for pattern in _FAULTS if pattern.search(text)}
            result[index] = unreadable.sub("\ufffd", _NULS.sub(" ", text.replace(LOST_MARK, "")))
    return result
