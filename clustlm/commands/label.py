"""Replace each word of a text by its class, line for line, or a line for each record.

The labels are the class file's own. A word that it lacks gets the class of <unk> if the file has
one, and otherwise the label <unk>. With --guess it gets the class that its spelling suggests.
<s> and </s> stay as they are, and </s> also stands between the sentences of a record.

Example:
  clustlm label classes.tsv my.txt --factors > my.factored
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from clustlm.commands.records import piped_records
from clustlm.commands.shell import Parser, write
from clustlm.core.spelling import END, START, UNKNOWN
from clustlm.core.words.mismatch import MismatchWatch
from clustlm.core.words.numbering import Block
from clustlm.opening import open_file
from clustlm.text.damage import tolerating_damage
from clustlm.text.reading import PLAIN, Reading

_LINE_END = "\0"
"""Stands for a line's end among the tokens. Decoded text never holds it."""


class _Labels(dict[str, str]):
    """The output for each token, with its trailing space. Unknown tokens are not cached."""

    def __init__(
        self, classes: dict[str, str], reading: Reading | None, factors: bool, guess: bool
    ) -> None:
        super().__init__({w: f"{w}|{g} " if factors else f"{g} " for w, g in classes.items()})
        self |= {START: f"{START} ", END: f"{END} ", _LINE_END: "\n"}
        self.classes, self.factors, self.reading = classes, factors, reading or PLAIN
        self.spelling, self.watch = self.reading.spelling(classes), MismatchWatch(classes)
        self.unknown = _guessing(classes) if guess else lambda _: classes.get(UNKNOWN, UNKNOWN)

    def __missing__(self, token: str) -> str:
        label = self.classes.get(word := self.spelling.word(token)) or self.unknown(word)
        return f"{token}|{label} " if self.factors else f"{label} "

    def of(self, block: Block) -> str:
        """The labels of some lines or records. Raw ones are tokenised as the classes' text was."""
        items: Any = block.split("\n")[:-1] if isinstance(block, str) else block
        items = self.reading.prepare_lines(items, self.classes)
        if not isinstance(block, str):
            items = [re.sub(r"\n\s*", f" {END} ", item.strip()) for item in items]
        if self.watch.is_looking:
            self.watch.see(items, self.spelling)
        tokens = self.spelling.split(f" {_LINE_END} ".join([*items, ""]))
        return "".join(map(self.__getitem__, tokens)).replace(" \n", "\n")


def _guessing(classes: dict[str, str]) -> Callable[[str], str]:
    """A function from a new word to the label that its spelling suggests."""
    import numpy as np

    from clustlm.core.words.traits import Guesser

    known = {word: label for word, label in classes.items() if word not in (START, END, UNKNOWN)}
    known = known or classes
    labels, numbers = np.unique([*known.values()], return_inverse=True)
    guesser = Guesser([*known], numbers)
    return lru_cache(1 << 16)(lambda word: str(labels[guesser.best([word])[0]]))


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm label", __doc__)
    kinds = "a run's folder, or a class file of clustlm, mkcls, ClusterCat, Brown or SRILM"
    parser.add_argument("classes", help=kinds)
    parser.add_text()
    parser.add_argument("--factors", action="store_true", help="write word|class, as for Moses")
    parser.add_argument("--guess", action="store_true", help="label new words by their spelling")
    options = parser.parse_intermixed_args(arguments)
    blocks = piped_records(options.text, options.encoding, options.field)
    classes, reading = open_file(options.classes, None, options.encoding).labels()
    labels = _Labels(classes, reading, options.factors, options.guess)
    with tolerating_damage(keeps_bytes=True):
        for block in blocks:
            write(labels.of(block).encode("utf-8", "surrogateescape"))
