"""SRILM's N-best lists: one file for each utterance, named by its id, best hypothesis first.

A line is `acoustic lm nwords words` in log10. Under the header NBestList1.0 it is `(score) words`
in bytelogs, and under NBestList2.0 each word is followed by `( st: 0.1 et: 0.3 g: -5 a: -40 )`.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import words_of
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.formats.nbest.scores import parse_score
from clustlm.text.lines import numbered_lines

Score = Callable[[str], float]
LN_10 = math.log(10)
BYTELOG = 1024 * math.log(1.0001)
_ENDINGS = re.compile(r"(\.(score|nbest|txt))?(\.(gz|bz2|xz|zip))?$", re.IGNORECASE)


def read(path: Path, encoding: str | None, costs: bool | None) -> Iterator[tuple[str, Utterance]]:
    """The file's one utterance, with its location for error messages."""
    lines = [(f"{path}, line {n}", line.split()) for n, line in numbered_lines(path, encoding)]
    lines = [(place, fields) for place, fields in lines if fields]
    header = lines[0][1][0] if lines else ""
    parse = {"NBestList1.0": _composite, "NBestList2.0": _timed}.get(header, _three_columns)
    hypotheses = [
        parse(place, fields, partial(parse_score, place=place, is_cost=bool(costs)))
        for place, fields in (lines if parse is _three_columns else lines[1:])
    ]
    yield str(path), Utterance(unquote(_ENDINGS.sub("", path.name)), tuple(hypotheses))


def contents(lists: NBest) -> dict[str, str]:
    """The text of each utterance's file, keyed by what to append to the folder's path."""

    def name(utterance: Utterance) -> str:
        return re.sub(r"^\.|[/\\%\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", utterance.id)

    def line(h: Hypothesis) -> str:
        return f"{h.score / LN_10:.6f} {h.lm / LN_10:.6f} {len(h.text.split())} {h.text}".strip()

    return {
        f"/{name(utterance)}.score": "".join(f"{line(h)}\n" for h in utterance.hypotheses)
        for utterance in lists.utterances
    }


def _three_columns(place: str, fields: list[str], score: Score) -> Hypothesis:
    if len(fields) < 3 or not fields[2].isdigit():
        raise ClustlmError(
            f"{place}: not a line of N-best lists. Give JSON, SRILM's `acoustic lm nwords "
            "words`, the ||| lines of Moses, Kaldi's folder of text, ac_cost and lm_cost, or "
            "ESPnet's of 1best_recog."
        )
    acoustic, lm = (LN_10 * score(field) for field in fields[:2])
    return Hypothesis(_text(fields[3:]), acoustic, lm)


def _composite(place: str, fields: list[str], score: Score) -> Hypothesis:
    return Hypothesis(_text(fields[1:]), BYTELOG * score(fields[0].strip("()")))


def _timed(place: str, fields: list[str], score: Score) -> Hypothesis:
    """A line of NBestList2.0, whose leading score is the acoustic plus the language model score.

    The line may also have entries for phones and HMM states. They end no later than their word, so
    any entry that does not end after the previous word is skipped.
    """
    words, lm, last_end = [], 0.0, -math.inf
    for first in range(1, len(fields), 11):
        word, *marks = fields[first : first + 11]
        if len(marks) != 10 or marks[1::2] != ["st:", "et:", "g:", "a:", ")"]:
            raise ClustlmError(
                f"{place}: NBestList2.0 needs `( st: T et: T g: SCORE a: SCORE )` after each "
                "word. Mend the line or the header."
            )
        end, grammar = parse_score(marks[4], place), score(marks[6])
        if end > last_end:
            words.append(word)
            lm, last_end = lm + BYTELOG * grammar, end
    return Hypothesis(_text(words), _composite(place, fields[:1], score).score - lm, lm)


def _text(words: list[str]) -> str:
    return " ".join(words_of(words))
