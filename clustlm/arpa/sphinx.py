"""PocketSphinx's class model: an ARPA file, the definitions of its classes, and a control file."""

import re
from itertools import islice, product
from pathlib import Path

from clustlm.arpa.lines import write_ngrams
from clustlm.arpa.writer import over_classes
from clustlm.core import END, UNKNOWN, ClustlmError, Findings
from clustlm.core.errors import log
from clustlm.core.files import check_writable, write_text
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import method
from clustlm.methods.exports import Arpa, Sphinx
from clustlm.text.lines import numbered_lines
from clustlm.text.paths import find_one
from clustlm.text.words.forms import Alphabet

MOST_CLASSES, HIGHEST_ORDER, LONGEST_LINE = 128, 5, 511
"""PocketSphinx's own limits."""
SEARCHED_ORDER = 3
"""Its search gives the model only two words of history."""
MOST_PRONUNCIATIONS = 256
"""For one phrase. They multiply with its words, so a long title could have millions."""
NAME = "clustlm"
"""The model's name in the control file, which PocketSphinx takes as `lmname`."""


@method()
def write_sphinx(path: Path, model: LanguageModel, *, keys: Sphinx, seed: int = 0) -> Findings:
    """Write the control file to `path`, and the other files beside it.

    A member of a class must be one word that no other class has, so the phrase `anna smith` of the
    slot `contact` becomes `anna_smith:contact`.
    """

    def beside(suffix: str) -> Path:
        return path.with_name(re.sub(r"\s", "_", path.stem) + suffix)

    for suffix in (".sphinx.arpa", ".probdef", *[".dict", ".missing"] * bool(keys.dictionary)):
        check_writable(beside(suffix))
    sounds = _pronunciations(find_one(keys.dictionary)) if keys.dictionary else {}
    ngrams, symbols, members = over_classes(model, Arpa(), seed)
    order = len(ngrams.sizes)
    if len(members) > MOST_CLASSES or order > HIGHEST_ORDER:
        raise ClustlmError(
            f"PocketSphinx takes at most {MOST_CLASSES} classes and order {HIGHEST_ORDER}. "
            f"This model has {len(members):,} and {order}: use fewer, or export plain ARPA."
        )
    if order > SEARCHED_ORDER:
        log.warning(
            f"PocketSphinx searches with two words of history, and there a model of order {order} "
            "is worse than a trigram. Train it with lm.order=3."
        )
    phrases = {word: word for word in symbols if word not in (END, UNKNOWN) and word not in members}
    lines = []
    for name, expansions in members.items():
        lines.append(f"LMCLASS [{_bare(name)}]")
        weights: dict[str, float] = {}
        for prob, phrase in expansions:
            phrases[word := f"{phrase.replace(' ', '_')}:{_bare(name)}"] = phrase
            weights[word] = weights.get(word, 0) + prob
        lines += [*(f"{word} {prob:.9g}" for word, prob in weights.items()), f"END [{_bare(name)}]"]
    if long := next((line for line in lines if len(line.encode()) >= LONGEST_LINE), None):
        raise ClustlmError(f"The phrase {long!r:.40} is too long for PocketSphinx. Leave it out.")
    symbols = [f"[{_bare(symbol)}]" if symbol in members else symbol for symbol in symbols]
    write_ngrams(beside(".sphinx.arpa"), ngrams, symbols, False, True)
    write_text(beside(".probdef"), "".join(f"{line}\n" for line in lines))
    note = f"{path.name}: {len(members)} classes for PocketSphinx, under the name {NAME}."
    metrics = {"classes": len(members)}
    if keys.dictionary:
        missing, words = _write_dictionary(beside(".dict"), phrases, sounds)
        write_text(beside(".missing"), "".join(f"{word}\n" for word in words))
        if missing:
            metrics["unpronounced"] = len(missing)
            log.warning(
                f"{keys.dictionary} cannot pronounce {len(missing):,} words or phrases, such as "
                f"{missing[0]!r:.40}. Add the {len(words):,} words in {beside('.missing')} to it."
            )
    names = " ".join(f"[{_bare(name)}]" for name in members)
    files = beside(".probdef").name, beside(".sphinx.arpa").name
    write_text(path, f"{{ {files[0]} }}\n{files[1]} {NAME} {{ {names} }}\n")
    return Findings({"sphinx": metrics}, notes=(note,))


def _bare(name: str) -> str:
    return re.sub(r"^\$|^\[(.+)\]$", r"\1", name) or name


def _pronunciations(path: Path) -> dict[str, list[str]]:
    """Each lower-case word's pronunciations, from lines of `word PHONES` or `word(2) ...`."""
    sounds: dict[str, list[str]] = {}
    for _, line in numbered_lines(path, lenient=True):
        word, *phones = line.partition(" #")[0].split() or [""]
        if phones and not word.startswith((";;", "##")):
            sounds.setdefault(re.sub(r"\(\d+\)$", "", word).lower(), []).append(" ".join(phones))
    if not sounds:
        raise ClustlmError(f"{path}: holds no pronunciations. Give lines of `word PHONE PHONE`.")
    return sounds


def _write_dictionary(
    path: Path, phrases: dict[str, str], sounds: dict[str, list[str]]
) -> tuple[list[str], list[str]]:
    """Write every pronunciation of each phrase. Returns the phrases and the words that have none.

    A word that the dictionary lacks is looked up again without its accents and punctuation.
    """
    lines, missing, lacking, plain = [], [], set[str](), Alphabet("'", str.lower)
    for name, phrase in phrases.items():
        folded = (word if word in sounds else plain.fold(word) for word in phrase.lower().split())
        words = " ".join(folded).split()
        if unknown := {word for word in words if word not in sounds}:
            if phrase != UNKNOWN:
                missing.append(phrase)
                lacking |= unknown
            continue
        ways = islice(product(*map(sounds.__getitem__, words)), MOST_PRONUNCIATIONS)
        lines += [f"{name}{f'({n})' * (n > 1)} {' '.join(way)}\n" for n, way in enumerate(ways, 1)]
    write_text(path, "".join(lines))
    return missing, sorted(lacking)
