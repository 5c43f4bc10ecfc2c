"""JSON Lines: `{"id": ..., "ref": ..., "hyps": [{"score": ..., "text": ...}, ...]}` a line.

Scores are natural logarithms. `ref` may be absent, and `document` may name the recording.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from clustlm.core.corpus import words_of
from clustlm.core.errors import ClustlmError
from clustlm.corpus.decoding import numbered_lines
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.formats.nbest.scores import parse_score

_REMEDY = 'Write {"id": "u1", "ref": "a b", "hyps": [{"score": -1.5, "text": "a b"}]} on each line.'


def read(path: Path, encoding: str | None) -> Iterator[tuple[str, Utterance]]:
    """Each utterance with its place in the file, and its hypotheses by falling score."""
    for number, line in numbered_lines(path, encoding):
        if line.strip():
            place = f"{path}, line {number}"
            try:
                record = json.loads(line)
            except (ValueError, RecursionError) as error:
                raise ClustlmError(f"{place}: not one whole JSON object. {_REMEDY}") from error
            yield place, _utterance(record, place)


def contents(lists: NBest) -> dict[str, str]:
    """The one file, by the ending of its name. `score` is the whole score."""

    def line(utterance: Utterance) -> str:
        record = {
            "id": utterance.id,
            "document": utterance.document,
            "ref": utterance.reference,
            "hyps": [
                {"score": round(h.score + h.lm, 6), "text": h.text} for h in utterance.hypotheses
            ],
        }
        given = {key: value for key, value in record.items() if value is not None}
        return json.dumps(given, ensure_ascii=False) + "\n"

    return {".jsonl": "".join(map(line, lists.utterances))}


def _utterance(record: Any, place: str) -> Utterance:
    def field(holder: Any, key: str, *kinds: type) -> Any:
        if not isinstance(holder, dict) or not isinstance(holder.get(key), kinds):
            raise ClustlmError(f'{place}: "{key}" is missing or of the wrong type. {_REMEDY}')
        return holder.get(key)

    def text(holder: Any, key: str, *kinds: type) -> Any:
        if (value := field(holder, key, str, *kinds)) is None:
            return None
        try:
            return " ".join(str(value).split()).encode().decode()
        except UnicodeError as error:
            raise ClustlmError(f'{place}: "{key}" holds half a surrogate pair. Mend it.') from error

    absent = type(None)
    if not (name := text(record, "id", int)):
        raise ClustlmError(f'{place}: "id" is empty. {_REMEDY}')
    hypotheses = [
        Hypothesis(
            " ".join(words_of(text(h, "text"))),
            parse_score(field(h, "score", float, int, str), place),
        )
        for h in field(record, "hyps", list)
    ]
    hypotheses.sort(key=lambda hypothesis: -hypothesis.score)
    reference, document = text(record, "ref", absent), text(record, "document", int, absent)
    return Utterance(name, tuple(hypotheses), reference, document)
