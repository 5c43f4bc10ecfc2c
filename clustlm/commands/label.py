"""Replace each word of a text by its class, line for line.

The labels are the class file's own. A word that it lacks gets the class of <unk> if the file has
one, and otherwise the label <unk>. <s> and </s> stay as they are.

Example:
  clustlm label classes.tsv my.txt --factors > my.factored
"""

from pathlib import Path

from clustlm.commands.shell import Parser, write
from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import END, START, UNKNOWN, Spelling
from clustlm.corpus.decoding import find_one
from clustlm.corpus.streaming import line_blocks
from clustlm.formats.class_lines import read_listing
from clustlm.formats.mapped import map_values
from clustlm.formats.structure import is_saved

_LINE_END = "\ud800"
"""Stands for a line's end among the tokens. Decoded text never holds it."""


class _Labels(dict[str, str]):
    """The output for each token, with its trailing space. Unknown tokens are not cached."""

    def __init__(self, classes: dict[str, str], factors: bool) -> None:
        super().__init__(
            {word: f"{word}|{g} " if factors else f"{g} " for word, g in classes.items()}
        )
        self |= {START: f"{START} ", END: f"{END} ", _LINE_END: "\n"}
        self.classes, self.factors, self.spelling = classes, factors, Spelling(classes)

    def __missing__(self, token: str) -> str:
        label = self.classes.get(self.spelling.word(token), self.classes.get(UNKNOWN, UNKNOWN))
        return f"{token}|{label} " if self.factors else f"{label} "


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm label", __doc__)
    parser.add_argument(
        "classes",
        help="a run's folder, or a class file of clustlm, mkcls, ClusterCat, Brown or SRILM",
    )
    parser.add_text()
    parser.add_argument(
        "--factors", action="store_true", help="write word|class, as Moses reads it"
    )
    options = parser.parse_intermixed_args(arguments)
    blocks = line_blocks(options.text, options.encoding)
    labels = _Labels(_classes(find_one(options.classes), options.encoding), options.factors)
    for block in blocks:
        text = block.decode("utf-8", "surrogateescape").replace("\n", f" {_LINE_END} ")
        labelled = "".join(map(labels.__getitem__, labels.spelling.split(text)))
        write(labelled.replace(" \n", "\n").encode("utf-8", "surrogateescape"))


def _classes(place: Path, encoding: str | None) -> dict[str, str]:
    """Each word's label. A word with several gets the class with the highest P(word | class)."""
    if not is_saved(place):
        entries = sorted(read_listing(place, None, encoding).entries, key=lambda e: e.prob or 0)
        return {entry.word: entry.label for entry in entries}
    if not (clustering := map_values(place).get("clustering")):
        raise ClustlmError(f"{place}: holds no classes. Give a run that had a clusterer.")
    partition = clustering.partition
    return dict(zip(partition.vocabulary.words, map(str, partition.class_of.tolist()), strict=True))
