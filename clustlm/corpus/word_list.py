"""Which words make the vocabulary."""

import logging
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from clustlm.core import END, UNKNOWN, ClustlmError, Vocabulary
from clustlm.core.spelling import USUAL, Spelling
from clustlm.corpus.decoding import MAX_LINE_LENGTH, find_files, text_blocks
from clustlm.corpus.json_records import parse_json
from clustlm.corpus.spreadsheets import word_rows
from clustlm.methods.data import Data

log = logging.getLogger(__name__)

_SYMBOL = re.compile(r"<eps>|#\d+|#nonterm\S*")
"""What a symbol table lists beside its words: epsilon, and the disambiguation symbols."""


@dataclass(frozen=True)
class WordList:
    """The rule that picks a vocabulary. Words that it leaves out become `<unk>`."""

    vocabulary: str = Data.vocabulary
    max_words: int | None = Data.max_words
    min_count: int = Data.min_count
    lowercase: bool = Data.lowercase
    encoding: str | None = None
    """The encoding of the vocabulary file, if it is not Unicode."""

    def files(self) -> list[Path]:
        """The files of words, if the rule names any."""
        return [] if self.vocabulary in ("open", "closed") else find_files(self.vocabulary)

    def choose(
        self, words: Iterable[str], train_counts: Iterable[int], spelling: Spelling = USUAL
    ) -> Vocabulary:
        """The vocabulary, from the words of all parts (repeats allowed) and their counts."""
        counts: Counter[str] = Counter()
        for word, count in zip(words, train_counts, strict=True):
            if count or self.vocabulary != "open":
                counts[word] = counts.get(word, 0) + count
        sentences, total = counts.pop(END, 0), counts.total()
        kept = {word: counts[word] for word in self._listed(spelling)} or dict(counts)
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
        return Vocabulary.from_counts({**kept, END: sentences, UNKNOWN: total - sum(kept.values())})

    def _listed(self, spelling: Spelling) -> list[str]:
        fold = self.lowercase and not spelling.exact
        listed = (
            word for file in self.files() for word in _words_in(file, self.encoding, spelling)
        )
        words = [spelling.word(word.lower() if fold else word) for word in listed]
        if self.files() and not words:
            raise ClustlmError(f"{self.vocabulary}: holds no words. List one word a line.")
        return words


def _words_in(path: Path, encoding: str | None, spelling: Spelling) -> list[str]:
    """The words of a vocabulary file: a vocab.json's keys, or the first field of each line.

    If every line is a count or an id and then a word, the second field is taken instead.
    """
    if ".json" in path.suffixes:
        return _json_words(path, encoding)
    rows, is_table = word_rows(path, encoding)
    lines = [cells if is_table else spelling.split(cells[0]) for _, cells in rows]
    lines = [fields for fields in lines if fields and fields[0] not in ("", ";;;")]
    is_numbered = [all(len(f) == 2 and f[i].isdecimal() for f in lines) for i in (0, 1)]
    words = [fields[is_numbered == [True, False]] for fields in lines]
    if any(is_numbered) and "<eps>" in words:  # a symbol table of Kaldi or OpenFst
        words = [word for word in words if not _SYMBOL.fullmatch(word)]
    if "<UNK>" in words and UNKNOWN not in words:
        log.warning(
            "%s spells the unknown word <UNK>, and the model spells it <unk>. If another tool "
            "needs <UNK>, respell it in the exported file.",
            path,
        )
    return [UNKNOWN if word == "<UNK>" else word for word in words]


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
