"""PocketSphinx's class model: an ARPA file, the definitions of its classes, and a control file."""

import re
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

MOST_CLASSES, HIGHEST_ORDER, LONGEST_LINE = 128, 5, 511
"""PocketSphinx's own limits."""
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

    for suffix in (".sphinx.arpa", ".probdef", *[".dict"] * bool(keys.dictionary)):
        check_writable(beside(suffix))
    sounds = _pronunciations(find_one(keys.dictionary)) if keys.dictionary else {}
    ngrams, symbols, members = over_classes(model, Arpa(), seed)
    order = len(ngrams.sizes)
    if len(members) > MOST_CLASSES or order > HIGHEST_ORDER:
        raise ClustlmError(
            f"PocketSphinx takes at most {MOST_CLASSES} classes and order {HIGHEST_ORDER}. "
            f"This model has {len(members):,} and {order}: use fewer, or export plain ARPA."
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
    if keys.dictionary and (missing := _write_dictionary(beside(".dict"), phrases, sounds)):
        metrics["unpronounced"] = len(missing)
        lacking = f"{len(missing)} words or phrases, such as {missing[0]!r:.40}"
        log.warning(f"{keys.dictionary} cannot pronounce {lacking}. Add them to recognise them.")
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
) -> list[str]:
    """Write the pronunciation dictionary, and return the phrases that cannot be pronounced.

    A single word gets all its pronunciations. A longer phrase gets only one, made of the first
    pronunciation of each word.
    """
    lines, missing = [], []
    for name, phrase in phrases.items():
        words = [sounds.get(word, []) for word in phrase.lower().split()]
        if not all(words):
            missing += [] if phrase == UNKNOWN else [phrase]
            continue
        ways = words[0] if len(words) == 1 else [" ".join(spoken[0] for spoken in words)]
        lines += [f"{name}{f'({n})' * (n > 1)} {way}\n" for n, way in enumerate(ways, start=1)]
    write_text(path, "".join(lines))
    return missing
