"""A lexicon of manual classes: on each line a word, then its classes. Weights are optional.

le      DET 0.9 PRON 0.1
porte   NOUN VERB
porte   ADJ
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from unicodedata import normalize

import torch

from clustlm.clustering.tags import tag_classes
from clustlm.core import Clustering, ClustlmError, Findings, Membership
from clustlm.core.errors import log
from clustlm.core.spelling import USUAL, Spelling
from clustlm.core.vocabulary import END, START, UNKNOWN, Vocabulary
from clustlm.counts.bigrams import Bigrams
from clustlm.methods.build import method, precheck
from clustlm.methods.clusterers import Lexicon
from clustlm.text.layouts.tables import Rows, word_rows
from clustlm.text.lines import lines_in, text_blocks
from clustlm.text.paths import find_files

UNLISTED = "<unlisted>"
"""The class of the training words that the lexicon misses."""
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_LARGEST_WEIGHT = 1e100
_NO_NUMBER = re.compile(
    r"n/?a|[-+]?(nan|inf|infinity)|null|none|#n/a|#\S+[!?]|[-?]|\S+%", re.IGNORECASE
)
"""What spreadsheets and programs write in place of a number."""


def read_lexicon(
    path: str, vocabulary: Vocabulary, encoding: str | None = None
) -> tuple[Membership, Findings]:
    """The classes of the vocabulary's words, and how many words only one of the two lists has.

    If the whole vocabulary is in lower case, the lexicon's words are lower-cased too.
    """
    spell = Spelling(lowercase=all(word == word.lower() for word in vocabulary.words)).word
    names, unknown = {END: 0}, set[str]()
    pairs: list[tuple[int, int, float]] = []
    for spelling, name, weight in _entries(path, encoding):
        word = spell(spelling)
        if word not in vocabulary.index:
            unknown.add(word)
        elif weight:
            number = names.setdefault(USUAL.word(name), len(names))
            pairs.append((vocabulary.index[word], number, weight))
    listed = {word for word, _, _ in pairs}
    seen = [i for i, count in enumerate(vocabulary.counts.tolist()) if i and count]
    missing = [word for word in seen if word not in listed]
    if len(missing) == len(seen):
        raise ClustlmError(
            f"{path}: lists none of the training words. Each line is a word, then its classes."
        )
    pairs += [(word, names.setdefault(UNLISTED, len(names)), 1.0) for word in missing]
    table = torch.tensor(pairs, dtype=torch.float64, device=vocabulary.device)
    words, classes, weights = table.T
    membership = Membership.from_pairs(vocabulary, words, classes, weights, list(names))
    lacking = sum(vocabulary.words[word] != UNKNOWN for word in missing)
    note = (
        f"Lexicon: {path} misses {lacking:,} training word(s), which share one more class, and "
        f"lists {len(unknown):,} outside the vocabulary, which are left out."
    )
    metrics = {"lexicon": {"missing_words": lacking, "unknown_words": len(unknown)}}
    return membership, Findings(metrics, notes=(note,))


@precheck(read_lexicon)
@method()
def lexicon_classes(bigrams: Bigrams, *, keys: Lexicon, encoding: str | None = None) -> Clustering:
    """The classes of a lexicon file, made by `tag_classes` as if they were tags."""
    membership, findings = read_lexicon(keys.path, bigrams.vocabulary, encoding)
    clustering = tag_classes(membership, bigrams, keys=keys)
    return replace(clustering, findings=findings + clustering.findings)


def _entries(path: str, encoding: str | None) -> Iterator[tuple[str, str, float]]:
    """Each word, class and weight."""
    for file in find_files(path):
        rows = _fields(file, encoding)
        _check_weights(rows, file)
        for number, (word, *fields) in rows:
            try:
                yield from ((word, *entry) for entry in _weighted(fields))
            except ValueError as error:
                raise ClustlmError(f"{file}, line {number}: {error}.") from error


def _fields(path: Path, encoding: str | None) -> Rows:
    """Each word and what follows it. In a word's cell, spaces become `_`, as in CoNLL-U."""
    lines = [*lines_in(text_blocks(path, encoding, lenient=True))]
    table, found = word_rows(lines, path), []
    cut = (line.strip().split("\t" if "\t" in line.strip() else None, 1) for line in lines)
    for number, cells in table or enumerate(cut, start=1):
        word, rest = "".join(cells[:1]), " ".join(cells[1:])
        if table:  # a comma inside a cell is a decimal comma
            rest = re.sub(r"(?<=\d),(?=\d)", ".", normalize("NFKC", rest))
        if word and word not in (START, END):
            found.append((number, ["_".join(word.split()), *rest.split()]))
    return found


def _check_weights(rows: Rows, path: Path) -> None:
    """Refuse a stand-in for a weight, such as `NaN` or `#N/A`, which would be read as a class."""
    lines = [(number, list(pairwise(fields[1:]))) for number, fields in rows]
    weighted = {a for _, pairs in lines for a, b in pairs if _NUMBER.fullmatch(b)}
    classes = weighted | {fields[1] for _, fields in rows if fields[1:]}
    strays = [
        (number, b)
        for number, pairs in lines
        for a, b in pairs
        if b not in classes and not _NUMBER.fullmatch(a) and not _NUMBER.fullmatch(b)
    ]
    for number, stray in strays:
        if _NO_NUMBER.fullmatch(stray) and (weighted or not stray.isalpha() or stray == "NaN"):
            raise ClustlmError(
                f"{path}, line {number}: {stray} is not a weight. Write a number, or leave it out."
            )
    have_weights = sum(any(_NUMBER.fullmatch(b) for _, b in pairs) for _, pairs in lines)
    if strays and 2 * have_weights > len(rows):
        where = "{}, line {}: {}".format(path, *strays[0])
        log.warning(f"{where} stands where other lines have a weight, and is read as a class.")


def _weighted(fields: list[str]) -> list[tuple[str, float]]:
    """The classes of one line, each with its weight. A number after a class is its weight.

    Classes may be whole numbers themselves, so in `word 3 7` both numbers are classes.
    """
    if not fields:
        raise ValueError("a word without a class. Put its classes after it, with spaces or tabs")
    entries: list[tuple[str, float]] = []
    before = None  # the class that could still take a weight
    for field in fields:
        is_name = not _NUMBER.fullmatch(field) or (
            field.isdigit()
            and (before.isdigit() if before else not entries or entries[0][0].isdigit())
        )
        if field == END:
            raise ValueError(f"{END} is the sentence boundary's class. Choose another name")
        if is_name:
            entries.append((field, 1.0))
        elif before is None:
            raise ValueError(f"the weight {field} follows no class. Write `word class weight`")
        elif "," in field or field.count(".") > 1 or not 0 <= float(field) < _LARGEST_WEIGHT:
            raise ValueError(f"{field} is not a weight. Write a number of 0 or more, such as 0.25")
        else:
            entries[-1] = (before, float(field))
        before = field if is_name else None
    return entries
