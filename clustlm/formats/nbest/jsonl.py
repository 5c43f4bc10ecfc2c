"""JSON Lines: `{"id": ..., "ref": ..., "hyps": [{"score": ..., "text": ...}, ...]}` a line.

Scores are natural logarithms. `ref` is optional, and so is `document`, which names the recording.
Any further numbers of a hypothesis are kept as its columns. A
plain JSON file is read too. It may be a list of such records, or an object keyed by utterance id,
as mlm-scoring and ESPnet 1 write.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import words_of
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.formats.nbest.scores import parse_score
from clustlm.formats.trn import ID_NAMES, REFERENCE_NAMES
from clustlm.text.layouts.json_records import field_of, json_records
from clustlm.text.lines import MAX_LINE_LENGTH, numbered_lines

_REMEDY = 'Write {"id": "u1", "ref": "a b", "hyps": [{"score": -1.5, "text": "a b"}]} on each line.'
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?")
_LISTS = ("hyps", "hypotheses", "nbest")


def read(path: Path, encoding: str | None, costs: bool | None) -> Iterator[tuple[str, Utterance]]:
    """Each utterance with its place in the file, and its hypotheses in the file's order."""
    lines = (line for _, line in numbered_lines(path, encoding, longest=MAX_LINE_LENGTH))
    for place, value in json_records(lines, path):
        for record in _records(value):
            where = place if record is value else f"{place}, {record['id']!r:.40}"
            yield where, _utterance(record, where, costs)


def contents(lists: NBest) -> dict[str, str]:
    """The file's text, keyed by its suffix. Each `score` is the acoustic plus the LM score."""

    def line(u: Utterance) -> str:
        hyps = [{"score": round(h.score + h.lm, 6), "text": h.text} for h in u.hypotheses]
        for written, fields in zip(hyps, u.columns, strict=False):
            written.update(fields)
        record = {"id": u.id, "document": u.document, "ref": u.reference, "hyps": hyps}
        given = {key: value for key, value in record.items() if value is not None}
        return json.dumps(given, ensure_ascii=False) + "\n"

    return {".jsonl": "".join(map(line, lists.utterances))}


def _records(value: Any) -> Iterator[Any]:
    """The value itself, or a record for each key of an object whose keys are utterance ids."""
    by_id = field_of(value, "utts") or value
    is_keyed = isinstance(by_id, dict) and by_id and by_id.keys().isdisjoint(ID_NAMES + _LISTS)
    if not (is_keyed and all(isinstance(entry, dict | list) for entry in by_id.values())):
        yield value
        return
    for name, entry in by_id.items():
        if isinstance(entry, list):
            yield {"id": name, "hyps": entry}
        elif isinstance(entry.get("output"), list):
            yield {"id": name, **_of_espnet(entry["output"])}
        else:
            numbered = [h for key, h in entry.items() if re.fullmatch(r"hyp_?\d+", key)]
            yield {**({"hyps": numbered} if numbered else {}), **entry, "id": name}


def _of_espnet(outputs: list[Any]) -> dict[str, Any]:
    """In ESPnet 1's data.json, `text` is the reference and `rec_text` the hypothesis."""
    hypotheses = []
    for output in outputs:
        if isinstance(text := field_of(output, "rec_text"), str):
            text = re.sub("▁|<eos>", " ", text)
        hypotheses.append({"text": text, "score": field_of(output, "score")})
    return {"hyps": hypotheses, "ref": field_of(outputs[0], "text") if outputs else None}


def _utterance(record: Any, place: str, costs: bool | None) -> Utterance:
    def field(holder: Any, keys: tuple[str, ...], *kinds: type) -> Any:
        if not isinstance(holder, dict) or not isinstance(value := field_of(holder, *keys), kinds):
            raise ClustlmError(f'{place}: "{keys[0]}" is missing or of the wrong type. {_REMEDY}')
        return value

    def text(holder: Any, keys: tuple[str, ...], *kinds: type) -> Any:
        if (value := field(holder, keys, str, *kinds)) is None:
            return None
        try:
            return " ".join(str(value).replace("\0", " ").split()).encode().decode()
        except UnicodeError as error:
            message = f'{place}: "{keys[0]}" holds half a surrogate pair. Mend it.'
            raise ClustlmError(message) from error

    def hypothesis(given: Any) -> Hypothesis:
        words, score = text(given, ("text",)), field(given, ("score", "cost"), float, int, str)
        is_cost = "score" not in given if costs is None else costs
        return Hypothesis(" ".join(words_of(words)), parse_score(score, place, is_cost=is_cost))

    absent = type(None)
    if not (name := text(record, ID_NAMES, int)):
        raise ClustlmError(f'{place}: "id" is empty. {_REMEDY}')
    hypotheses = tuple(map(hypothesis, field(record, _LISTS, list)))
    reference = text(record, REFERENCE_NAMES, absent)
    document = text(record, ("document",), int, absent)
    columns = tuple(map(_further_fields, field(record, _LISTS, list)))
    return Utterance(name, hypotheses, reference, document, columns if any(columns) else ())


def _further_fields(record: dict[str, Any]) -> dict[str, Any]:
    """What else a hypothesis has that may be a score: a number, or one that is written as text."""
    return {
        key: value
        for key, value in record.items()
        if key not in ("text", "score", "cost")
        and key.isprintable()
        and (type(value) in (int, float) or (isinstance(value, str) and _NUMBER.fullmatch(value)))
    }
