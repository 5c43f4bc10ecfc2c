"""Which words make the vocabulary."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from clustlm.core import END, UNKNOWN, ClustlmError, Vocabulary
from clustlm.core.spelling import USUAL, Spelling
from clustlm.corpus.decoding import find_files, numbered_lines
from clustlm.methods.data import Data


@dataclass(frozen=True)
class WordList:
    """The rule that picks a vocabulary. Words that it leaves out become `<unk>`."""

    vocabulary: str = Data.vocabulary
    max_words: int | None = Data.max_words
    min_count: int = Data.min_count
    lowercase: bool = Data.lowercase
    encoding: str | None = None
    """That of a file of words, if it is not Unicode."""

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
        """The first word of each line, so that files of `word count` or `word id` serve too."""
        files = (numbered_lines(file, self.encoding, lenient=True) for file in self.files())
        fold = self.lowercase and not spelling.exact
        lines = (spelling.split(line) for file in files for _, line in file)
        words = [spelling.word(line[0].lower() if fold else line[0]) for line in lines if line]
        if self.files() and not words:
            raise ClustlmError(f"{self.vocabulary}: holds no words. List one word a line.")
        return words
