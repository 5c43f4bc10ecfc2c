"""Noticing that a text is written differently from the one that a model was trained on."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import chain, islice
from unicodedata import normalize

from clustlm.core.errors import log
from clustlm.core.spelling import (
    END,
    SAMPLE_LENGTH,
    START,
    Sentence,
    Spelling,
    are_pieces,
    spelled,
    without_accents,
)
from clustlm.core.words.characters import UNSPACED, are_characters

LEAST_SHARE = 0.01
"""A respelling is suggested only if it brings more than this share of the tokens into the
vocabulary."""
MOST_CHANGED = 0.05
"""A respelling is not suggested if it would change more than this share of the model's words."""
ENOUGH_WORDS = 5000
NEARLY_ALL, LEAST_WORDS = 0.8, 6
"""Always warn if over `NEARLY_ALL` of the tokens are unknown, given at least `LEAST_WORDS`."""


def _without_marks(word: str) -> str:
    return word if word.startswith("<") else re.sub(r"^\W+(?=\w)|(?<=\w)\W+$", "", word)


def _without_tags(word: str) -> str:
    return re.sub(r"(?<=.)(\|.+|[/_][^a-z/_]+)$", "", word)


def _plain_forms(word: str) -> str:
    return normalize("NFKC", word).replace("’", "'")


_RESPELLINGS: dict[str, Callable[[str], str]] = {
    "in lower case. Fold the text, or in a run set data.lowercase=true": str.lower,
    "in capitals. Put the text in capitals": str.upper,
    "without the punctuation that sticks to them. Tokenise the text as the model's was, or in a "
    "run try data.tokenize=prose": _without_marks,
    "in lower case and without punctuation. Prepare the text as the model's was, or in a run try "
    "data.tokenize=prose data.lowercase=true": lambda word: _without_marks(word).lower(),
    "in capitals and without punctuation. Prepare the text so": lambda w: _without_marks(w).upper(),
    "with plain apostrophes, letters and digits. Normalise the text (NFKC)": _plain_forms,
    "without their accents. Remove those from the text": without_accents,
    "without the tags that follow them. Remove those, or in a run set data=tagged": _without_tags,
}


def explain_unknown(counts: Mapping[str, int], known: Collection[str]) -> str | None:
    """A warning if many words are unknown, with the cause if one can be found, such as case."""
    unknown = {word: count for word, count in counts.items() if count and word not in known}
    total, best, best_count = sum(counts.values()), None, 0.0
    for remedy, respell in _RESPELLINGS.items():
        count = sum(n for word, n in unknown.items() if respell(word) in known)
        # A later remedy, which may combine two earlier ones, must fix clearly more words to win.
        if count > max(LEAST_SHARE * total, 1.2 * best_count):
            sample = [word for word in islice(known, 20_000) if not word.startswith("<")]
            if sum(respell(word) != word for word in sample) <= MOST_CHANGED * len(sample):
                best, best_count = remedy, count
    if best:
        return f"{best_count / total:.0%} of the words are known to the model only {best}."
    share = sum(unknown.values()) / max(total, 1)
    start = f"{share:.0%} of the words are unknown to the model"
    if share > LEAST_SHARE and are_pieces(islice(known, 2000)) and not are_pieces(counts):
        return f"{start}, whose words are subword pieces. Give text in the same pieces."
    joined = sum(n for word, n in unknown.items() if len(UNSPACED.findall(word)) > 1)
    if joined > LEAST_SHARE * total and are_characters(known):
        return (
            f"{start}, whose words are single characters, because the text has no spaces between "
            "them. Put those in, or in a run set data.tokenize=characters."
        )
    if share > NEARLY_ALL and total >= LEAST_WORDS:
        pieces = ", and that it is not cut into subword pieces" * are_pieces(counts)
        return f"{start}, so its scores say little. Check that it suits this text{pieces}."
    return None


class MismatchWatch:
    """Looks at the first words that a model is asked to score, and warns at most once."""

    def __init__(self, known: Collection[str]) -> None:
        self._known, self._counts, self._judged = known, Counter[str](), 0
        self.is_looking = True

    def see(self, text: str | Iterable[Sentence], spelling: Spelling) -> None:
        """Take in the first words of a prepared text."""
        lines = [text[:SAMPLE_LENGTH]] if isinstance(text, str) else text
        words = chain.from_iterable(spelled(line[:SAMPLE_LENGTH], spelling) for line in lines)
        self.count(Counter(w for w in islice(words, ENOUGH_WORDS) if w not in (START, END)))

    def count(self, counts: Mapping[str, int]) -> None:
        """Add word counts, and check for a mismatch whenever the total has grown by a quarter."""
        self._counts.update(counts if self.is_looking else {})
        if self.is_looking and (total := self._counts.total()) > 1.25 * self._judged:
            if explanation := explain_unknown(self._counts, self._known):
                log.warning(explanation)
            self._judged, self.is_looking = total, not explanation and total < ENOUGH_WORDS
