"""Which words make the vocabulary."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from clustlm.core import END, UNKNOWN, ClustlmError, Vocabulary
from clustlm.core.errors import log
from clustlm.methods.data import Data
from clustlm.text.layouts.json_records import parse_json
from clustlm.text.layouts.tables import word_rows
from clustlm.text.lines import MAX_LINE_LENGTH, lines_in, text_blocks
from clustlm.text.paths import find_files
from clustlm.text.reading import PLAIN, Reading

_SYMBOL = re.compile(r"<eps>|<blk>|<sos/eos>|#\d+|#nonterm\S*")
"""What a symbol table lists beside its words: epsilon, blank and disambiguation symbols."""


@dataclass(frozen=True)
class WordList:
    """The rule that picks a vocabulary. Words that it leaves out become `<unk>`."""

    vocabulary: str = Data.vocabulary
    max_words: int | None = Data.max_words
    min_count: int = Data.min_count

    def files(self) -> list[Path]:
        """The files of words, if the rule names any."""
        return [] if self.vocabulary in ("open", "closed") else find_files(self.vocabulary)

    def choose(
        self, words: Iterable[str], train_counts: Iterable[int], reading: Reading = PLAIN
    ) -> Vocabulary:
        """The vocabulary, from the words of all parts (repeats allowed) and their counts."""
        counts: Counter[str] = Counter()
        for word, count in zip(words, train_counts, strict=True):
            if count or self.vocabulary != "open":
                counts[word] = counts.get(word, 0) + count
        sentences, total = counts.pop(END, 0), counts.total()
        kept = {word: counts[word] for word in self._listed(reading, counts)} or dict(counts)
        kept.pop(UNKNOWN, None)
        if self.min_count > 1:
            kept = {word: count for word, count in kept.items() if count >= self.min_count}
        if self.max_words is not None:
            ranked = sorted(kept, key=lambda word: (-kept[word], word))
            kept = {word: kept[word] for word in ranked[: self.max_words]}
        if not any(kept.values()):
            raise ClustlmError(
                "No training word is left in the vocabulary. "
                "Lower data.min_count, or check data.vocabulary and data.lowercase."
            )
        kept |= {END: sentences, UNKNOWN: total - sum(kept.values())}
        return Vocabulary.from_counts(kept, reading.kept)

    def _listed(self, reading: Reading, seen: Collection[str]) -> list[str]:
        words = [word for file in self.files() for word in _words_in(file, reading, seen)]
        if self.files() and not words:
            raise ClustlmError(f"{self.vocabulary}: holds no words. List one word a line.")
        return [*map(reading.spelling().word, words)]


def _words_in(path: Path, reading: Reading, seen: Collection[str]) -> list[str]:
    """The words of a vocabulary file: a vocab.json's keys, or the first field of each line.

    If every line is a count or an id and then a word, the second field is taken instead.
    """
    if ".json" in path.suffixes:
        return _json_words(path, reading.encoding)
    spelling = reading.spelling()
    written = [*lines_in(text_blocks(path, reading.encoding, lenient=True))]
    table = word_rows(written, path)
    lines = [*map(spelling.split, written)] if table is None else [cells for _, cells in table]
    lines = [fields for fields in lines if fields and fields[0] not in ("", ";;;")]
    is_numbered = [all(len(f) == 2 and f[i].isdecimal() for f in lines) for i in (0, 1)]
    words = [fields[is_numbered == [True, False]] for fields in lines]
    if not any(is_numbered):
        further = [spelling.word(field) for fields in lines for field in fields[1:] if field]
        words += _further_words(further, seen, path)
    if any(is_numbered) and {"<eps>", "<blk>"} & {*words}:  # a table of Kaldi, OpenFst or icefall
        words = [word for word in words if not _SYMBOL.fullmatch(word)]
    if "<UNK>" in words and UNKNOWN not in words:
        log.warning(
            f"{path} spells the unknown word <UNK>, and the model spells it <unk>. If another tool "
            "needs <UNK>, respell it in the exported file."
        )
    return [UNKNOWN if word == "<UNK>" else word for word in words]


def _further_words(fields: list[str], seen: Collection[str], path: Path) -> list[str]:
    """`fields`, the non-initial fields of the file's lines, if they are words too, or else none.

    `lmplz` takes every field of a vocabulary file as a word. We reject them if half or more are
    numbers, or if a few values repeat often, as phones and tags do. Otherwise we accept them if at
    least a third of the distinct ones are `seen` in the text.
    """
    names = [field for field in fields if not re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", field)]
    distinct = set(names)
    if 2 * len(names) <= len(fields) or (len(names) > 3 * len(distinct) and len(distinct) < 500):
        return []
    if 3 * sum(name in seen for name in distinct) >= len(distinct):
        return fields
    log.warning(
        f"{path}: only the first word of each line is taken, and not others such as "
        f"{names[0]!r:.40}. If they are words too, put each on a line of its own."
    )
    return []


def _json_words(path: Path, encoding: str | None) -> list[str]:
    try:
        listed = parse_json("".join(text_blocks(path, encoding, longest=MAX_LINE_LENGTH)), path)
    except ValueError:
        listed = None
    values = listed.values() if isinstance(listed, dict) else []
    if (
        not isinstance(listed, list | dict)
        or {*map(type, listed)} - {str}
        or {*map(type, values)} - {int, float}
    ):
        raise ClustlmError(f"{path}: not a list of words. Give a JSON list, or a word a line.")
    return list(listed)
