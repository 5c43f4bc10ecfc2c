"""Noticing that a text is written differently from the one that a model was trained on."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import islice
from unicodedata import normalize

log = logging.getLogger(__name__)

LEAST_SHARE = 0.01
"""A respelling is suggested only if it brings more than this share of the tokens into the
vocabulary."""
MOST_CHANGED = 0.05
"""It may also change at most this share of the model's own words."""
ENOUGH_WORDS = 5000


def _without_marks(word: str) -> str:
    return word if word.startswith("<") else re.sub(r"^\W+(?=\w)|(?<=\w)\W+$", "", word)


def _without_accents(word: str) -> str:
    return re.sub("[\u0300-\u036f]", "", normalize("NFD", word))


def _plain_forms(word: str) -> str:
    return normalize("NFKC", word).replace("’", "'")


_RESPELLINGS: dict[str, Callable[[str], str]] = {
    "in lower case. Fold the text, or in a run set data.lowercase=true": str.lower,
    "in capitals. Put the text in capitals": str.upper,
    "without the punctuation that sticks to them. Tokenise the text as the model's was, or in a "
    "run try data.tokenize=prose": _without_marks,
    "in lower case and without the punctuation that sticks to them. Prepare the text as the "
    "model's "
    "was, or in a run try data.tokenize=prose data.lowercase=true": lambda w: _without_marks(
        w
    ).lower(),
    "in capitals and without punctuation. Prepare the text so": lambda w: _without_marks(w).upper(),
    "with plain apostrophes, letters and digits. Normalise the text (NFKC)": _plain_forms,
    "without their accents. Remove those from the text": _without_accents,
}


def explain_unknown(counts: Mapping[str, int], known: Collection[str]) -> str | None:
    """A warning that names a respelling, such as lower case, that makes many more words known."""
    unknown = {word: count for word, count in counts.items() if count and word not in known}
    total, best, best_count = sum(counts.values()), None, 0.0
    for remedy, respell in _RESPELLINGS.items():
        count = sum(n for word, n in unknown.items() if respell(word) in known)
        # A later remedy, which may combine two earlier ones, must fix clearly more words to win.
        if count > max(LEAST_SHARE * total, 1.2 * best_count):
            own = [word for word in islice(known, 20_000) if not word.startswith("<")]
            if sum(respell(word) != word for word in own) <= MOST_CHANGED * len(own):
                best, best_count = remedy, count
    return best and f"{best_count / total:.0%} of the words are known to the model only {best}."


class MismatchWatch:
    """Looks at the first words that a model is asked to score, and warns at most once."""

    def __init__(self, known: Collection[str]) -> None:
        self._known, self._left = known, ENOUGH_WORDS

    def see(self, words: Iterable[str]) -> None:
        """Check more words. After `ENOUGH_WORDS` in all, or a warning, `words` is not read."""
        if self._left and (counts := Counter(islice(words, self._left))):
            self._left -= counts.total()
            if explanation := explain_unknown(counts, self._known):
                log.warning("%s", explanation)
                self._left = 0
