"""The five tagged texts, each as training, held-out and test sentences of (word, tag) pairs."""

import re
import zipfile
from itertools import pairwise
from pathlib import Path

import clustlm

Tagged = list[list[tuple[str, str]]]
TREEBANKS = {
    "English": (["en_ewt/en_ewt-ud-dev"], "en_ewt/en_ewt-ud-test"),
    "Arabic": (["ar_padt_r1.2/ar-ud-dev"], "ar_padt_r1.2/ar-ud-test"),
    "German": (["de_gsd/de_gsd-ud-test", "de_pud/de_pud-ud-test"], "de_gsd/de_gsd-ud-dev"),
    "French": (["fr_sequoia/fr_sequoia-ud-train", "fr_gsd/fr_gsd-ud-dev"], "fr_gsd/fr_gsd-ud-test"),
}
"""The files to train on, and the one whose sentences are held out and tested in turn."""
NAMES = (*TREEBANKS, "Brown")


def parts(name: str, data: Path) -> tuple[Tagged, Tagged, Tagged]:
    """Treebanks have their universal tags, and Brown its own without qualifiers."""
    if name == "Brown":
        documents = _brown(data / "brown.zip")
        train = [line for number, lines in enumerate(documents) if number % 4 for line in lines]
        rest = [line for lines in documents[::16] for line in lines]
    else:
        files, other = TREEBANKS[name]
        train, rest = (
            _treebank([data / f"ud/{f}.conllu.gz" for f in some]) for some in (files, [other])
        )
    return train, rest[0::2], rest[1::2]


def words_of(text: Tagged) -> list[list[str]]:
    """The sentences without their tags."""
    return [[word for word, _ in line] for line in text]


def _treebank(files: list[Path]) -> Tagged:
    text = clustlm.read(files, device="cpu").train
    tags, ends = text.factors["coarse"], text.sentence_offsets.tolist()
    ids = zip(text.tokens.tolist(), tags.values.tolist(), strict=True)
    pairs = [(text.vocabulary.words[word], tags.names[tag]) for word, tag in ids]
    return [pairs[start : end - 1] for start, end in pairwise(ends)]


def _brown(path: Path) -> list[Tagged]:
    def pair(token: str) -> tuple[str, str]:
        word, _, tag = token.rpartition("/")
        return word, re.split("[-+]", tag)[0]

    with zipfile.ZipFile(path) as archive:
        names = sorted(name for name in archive.namelist() if re.search(r"/c\w\d\d$", name))
        texts = [archive.read(name).decode().splitlines() for name in names]
    return [[[*map(pair, line.split())] for line in lines if line.strip()] for lines in texts]
