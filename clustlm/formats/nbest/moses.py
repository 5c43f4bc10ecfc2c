"""The lists of Moses and Marian: `id ||| words ||| features ||| total` a line, the best first.

The id is the number of the source sentence, from 0. Only the total is read.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import words_of
from clustlm.formats.nbest.lists import Hypothesis, Utterance
from clustlm.formats.nbest.scores import parse_score
from clustlm.text.lines import numbered_lines

START = re.compile(r"\S+\s+\|\|\|")
"""How each line starts."""


def read(path: Path, encoding: str | None, costs: bool | None) -> Iterator[tuple[str, Utterance]]:
    """Each sentence's list, with its location for error messages."""
    lists: dict[str, list[Hypothesis]] = {}
    for number, line in numbered_lines(path, encoding):
        place, fields = f"{path}, line {number}", [part.strip() for part in line.split("|||")]
        if len(fields) >= 4 and fields[0]:
            # Marian may write further fields before the features, and Moses after the total.
            total = next((field for field in fields[3:] if "=" not in field), fields[-1])
            score = parse_score(total, place, is_cost=bool(costs))
            words = " ".join(w for w in words_of(fields[1]) if not re.fullmatch(r"\|\d+-\d+\|", w))
            lists.setdefault(fields[0], []).append(Hypothesis(words, score))
        elif line.strip():
            raise ClustlmError(f"{place}: not `id ||| words ||| features ||| total`. Mend it.")
    for name, hypotheses in lists.items():
        yield str(path), Utterance(name, tuple(hypotheses))
