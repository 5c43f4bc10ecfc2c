"""The one description of how text becomes words, for lists, strings, files, pipes and shards.

Reading has three stages. The *layout* turns a file into lines of records, where a record is a word
with any annotations. *Preparation* cuts raw text into sentences and tokens, into characters, or
into subword pieces. The `Spelling` then splits the lines at spaces, and folds and composes each
distinct word.
"""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unicodedata import normalize

from clustlm.core.errors import log
from clustlm.core.spelling import EXACT, Sentence, Spelling, are_pieces, spelled, words_of
from clustlm.core.values import IF_SET, saved
from clustlm.core.words.characters import split_characters
from clustlm.methods.data import PlainText
from clustlm.text.layouts.conll import SEPARATOR, conll_blocks, conllu_blocks, conllu_factors
from clustlm.text.layouts.doubts import tag_separator, why_words_are_wrong
from clustlm.text.layouts.fields import Field, Items
from clustlm.text.layouts.tagged import word_and_tag
from clustlm.text.lines import MAX_LINE_LENGTH, text_blocks
from clustlm.text.words.forms import WrittenForms
from clustlm.text.words.prose import is_tokenised, split_prose
from clustlm.text.words.slots import PLACE, hide_slots, show_slots, slot_and_phrase
from clustlm.text.words.subwords import Subwords, in_pieces

FACTORS = {"tagged": ("tag",), "conll": ("tag",), "conllu": ("tag", "coarse", "lemma", "features")}
"""The annotations that each layout gives a word."""


class _FileEnd(str):
    """A blank line that ends a document, but is not one of the text's own lines."""


FILE_END = _FileEnd("\n")


@saved("reading")
@dataclass(frozen=True)
class Reading:
    """The settings for reading a text.

    `layout` is the file layout of the chosen option of `data`. The other fields hold the keys of
    `data` that have the same names.
    """

    layout: str = "text"
    encoding: str | None = None
    field: str = PlainText.field
    separator: str | None = None
    word_column: int | None = None
    tag_column: int | None = None
    tokenize: str = PlainText.tokenize
    tokenizer: Subwords | None = None
    lowercase: bool = PlainText.lowercase
    slots: bool = False
    """Whether phrases are marked as slots, as under `data=slots`."""
    forms: WrittenForms | None = dataclasses.field(default=None, compare=False, metadata=IF_SET)
    """For a filled model, how its phrases were typed."""

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "Reading":
        """The reading that some keys of `data` ask for. Keys that are not its own are ignored."""
        names = {field.name for field in dataclasses.fields(cls)}
        given = {name: keys[name] for name in names & keys.keys()}
        tokenizer = given.pop("tokenizer", None)
        return cls(**given, tokenizer=None if tokenizer is None else Subwords.of(tokenizer))

    @property
    def factors(self) -> tuple[str, ...]:
        """The names of the annotations that `parse` gives after the word."""
        return FACTORS.get(self.layout, ())

    @property
    def cuts(self) -> bool:
        """Whether raw text needs more than splitting at its spaces."""
        return self._tokenises or self.slots or bool(self.forms)

    @property
    def format_version(self) -> int:
        """The first format whose readers all prepare text as this reading does."""
        is_new = self.forms or self.tokenize == "characters" or (self.slots and self._tokenises)
        return 3 if is_new else 2

    @property
    def kept(self) -> "Reading | None":
        """The settings that a model keeps, or None if they all have their defaults.

        A model keeps how its words were tokenised and folded, but not how the files were laid out.
        """
        kept = PLAIN.with_kept(self)
        if self.tokenizer and self.tokenizer.library == "python":  # it cannot be saved
            return Reading(tokenize="exact")
        return None if kept == PLAIN and not kept.forms else kept

    def with_kept(self, kept: "Reading | None") -> "Reading":
        """This reading, with each tokenisation setting that is at its default taken from `kept`."""
        names = ("tokenize", "tokenizer", "lowercase", "slots", "forms")
        unset = (name for name in names if getattr(self, name) == getattr(PLAIN, name))
        return replace(self, **{name: getattr(kept or PLAIN, name) for name in unset})

    def settled(self, sample: str, name: str) -> "Reading":
        """This reading, completed from a `sample` of the start of the text.

        The sample shows the separator of tagged text, and whether plain text is in subword pieces.
        """
        if doubt := why_words_are_wrong(sample, self.lowercase, self._splits_at_spaces):
            log.warning(f"{name} {doubt}.")
        if self.layout == "tagged":
            return replace(self, separator=self.separator or tag_separator(sample, least=1) or "/")
        if self.factors or self.cuts or self.tokenize == "exact":
            return self
        tokens = EXACT.split(sample)
        if are_pieces(tokens):
            log.info(f"{name} holds subword pieces, which are kept as they are written.")
            return replace(self, tokenize="exact")
        if all(len(token) == 1 for token in tokens) and words_of(sample) != tokens:
            log.warning(
                f"{name} has a character for each token, and some are dropped as spaces or "
                "respelled. To keep them as they are written, set data.tokenize=exact."
            )
        return self

    def blocks(self, files: Sequence[Path]) -> Iterator[str | Items]:
        """Whole lines of records, not yet prepared, with `FILE_END` after each file."""
        field, is_exact = Field("all" if self.factors else self.field), self.tokenize == "exact"
        for file in files:
            if self.layout == "conllu":
                blocks = conllu_blocks(file, self.encoding)
            elif self.layout == "conll":
                blocks = conll_blocks(file, self.encoding, self.word_column, self.tag_column)
            else:
                blocks = text_blocks(file, self.encoding, exact=is_exact, longest=MAX_LINE_LENGTH)
            yield from field.texts(file, blocks)
            yield FILE_END

    def parse(self, record: str) -> tuple[str, ...]:
        """A record's word, followed by the value of each factor or by the phrase of a slot.

        A malformed record raises a ValueError whose message gives the remedy.
        """
        if self.layout == "conllu":
            return conllu_factors(record)
        if self.layout == "conll":
            return word_and_tag(record, SEPARATOR)
        if self.factors:
            return word_and_tag(record, self.separator or "/", self.tag_column)
        return slot_and_phrase(record) if self.slots else (record,)

    def prepare(self, block: str, known: Collection[str] | None = None) -> str:
        """Cut a block of whole lines into sentences, and those into tokens or subword pieces.

        If the `known` words of a model are given, lines that are tokenised already are left as they
        are. Raw prose may be wrapped, so a sentence may run over several lines.
        """
        if self.slots or self.forms:
            (text,), tokens = self._without_slots([block], known)
            return show_slots(replace(self, slots=False, forms=None).prepare(text, known), tokens)
        if not self.cuts:
            return block
        lines = block.split("\n")
        if known is not None and not self._wraps(lines, known):
            return "\n".join(map(str, self.prepare_lines([*lines], known)))
        return "\n".join(self._pieces(self._tokenised(block).split("\n")))

    def prepare_lines(self, lines: list[Sentence], known: Collection[str] | None) -> list[Sentence]:
        """Like `prepare`, but each item is prepared separately and gives one item of the result.

        Line feeds separate the sentences of an item, in the result as in `lines`.
        """
        if not self.cuts:
            return lines
        texts = [s if isinstance(s, str) else " ".join(spelled(s, EXACT)) for s in lines]
        if (joined := "\n".join(texts)).count("\n") >= len(texts) > 0:
            each = map(str, self.prepare_lines([*joined.split("\n")], known))
            return ["\n".join(islice(each, text.count("\n") + 1)) for text in texts]
        if self.slots or self.forms:
            texts, tokens = self._without_slots(texts, known)
            lines = replace(self, slots=False, forms=None).prepare_lines([*texts], known)
            return [show_slots(str(line), tokens) for line in lines]
        is_done = in_pieces(texts, known or ()) if self.tokenizer else [False] * len(texts)
        raw = {place: [text] for place, text in enumerate(texts) if not is_done[place]}
        for place, (text,) in [*raw.items()] if self.tokenize in ("prose", "characters") else ():
            if known is None or self.tokenize != "prose" or not is_tokenised(text):
                raw[place] = self._tokenised(text).split("\n")
            elif not self.tokenizer:
                del raw[place]
        pieces = iter(self._pieces([sentence for line in raw.values() for sentence in line]))
        done = {place: "\n".join(islice(pieces, len(line))) for place, line in raw.items()}
        return [done.get(place, line) for place, line in enumerate(lines)]

    def prepare_phrases(self, phrases: list[str], known: Collection[str]) -> list[str]:
        """Each phrase as one line, cut as it would be in the middle of a sentence."""
        words = replace(self, slots=False, forms=None, tokenizer=None)
        lines = [str(line).replace("\n", " ") for line in words.prepare_lines([*phrases], known)]
        if not self.tokenizer:
            return lines
        pieces = self.tokenizer.continued(
            [f" {line.lower() if self.lowercase else line}" for line in lines]
        )
        rows = zip(phrases, pieces, in_pieces(phrases, known), strict=True)
        return [phrase if is_cut else cut for phrase, cut, is_cut in rows]

    def spelling(self, known: Collection[str] = ()) -> Spelling:
        """How to split and spell prepared text. Subword pieces were folded before they were cut."""
        is_exact = self.tokenize == "exact" or bool(self.tokenizer)
        return Spelling(known, exact=is_exact, lowercase=self.lowercase and not self.tokenizer)

    @property
    def _splits_at_spaces(self) -> bool:
        return not (self.factors or self.tokenizer or self.tokenize in ("characters", "exact"))

    @property
    def _tokenises(self) -> bool:
        return bool(self.tokenizer) or self.tokenize in ("prose", "characters")

    def _tokenised(self, text: str) -> str:
        if self.tokenize == "prose":
            return split_prose(normalize("NFC", text))
        return split_characters(text) if self.tokenize == "characters" else text

    def _without_slots(
        self, texts: list[str], known: Collection[str] | None
    ) -> tuple[list[str], Iterator[str]]:
        """The texts with their slots hidden and their phrases respelt, and the slots' tokens."""
        tokens: list[str] = []
        if self.slots:
            spell = self.spelling().word
            is_known = (lambda token: spell(token) in known) if known else None
            texts = [
                hide_slots(text, is_known, tokens, "" if self.tokenizer else " ") for text in texts
            ]
        if self.forms and known and not self.tokenizer:
            respelt = partial(self.forms.respelt, known=known)
            texts = ["\n".join(map(respelt, text.split("\n"))) for text in texts]
        return texts, iter(tokens)

    def _wraps(self, lines: list[str], known: Collection[str]) -> bool:
        """Whether the lines are raw prose, in which a sentence may run over several lines.

        They are taken to be if more than a tenth of the non-empty lines are not yet tokenised.
        """
        if self.tokenize != "prose" or (self.tokenizer and any(in_pieces(lines, known))):
            return False
        filled = [line for line in lines if line.strip()]
        return sum(map(is_tokenised, filled)) < 0.9 * len(filled)

    def _pieces(self, lines: list[str]) -> list[str]:
        if not (self.tokenizer and lines):
            return lines
        lines = [*map(str.lower, lines)] if self.lowercase else lines
        if not any(PLACE in line for line in lines):
            return self.tokenizer.split(lines)
        rows = [line.split(PLACE) for line in lines]
        starts = self.tokenizer.split([start for start, *_ in rows])
        rest = iter(self.tokenizer.continued([part for _, *parts in rows for part in parts]))
        each = zip(starts, rows, strict=True)
        return [PLACE.join([start, *islice(rest, len(row) - 1)]) for start, row in each]


PLAIN = Reading()
