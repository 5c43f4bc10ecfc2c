"""Slots that are marked in text, as in `call [anna smith](contact)`."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from clustlm.text.layouts.conll import SEPARATOR

PREFIX = "$"
"""A slot's token is this prefix followed by the slot's name."""
PLACE = "\ufdd0"
"""Stands for a slot while the text around it is cut. Unicode promises that no text holds it."""
# Rasa may add a value to the name, as in `(city:new york)` or `{"entity": "city", "value": ...}`.
_MARK = re.compile(
    r"""\[([^\S\n]*+[^][\s][^][\n]*+)\]
    (?:\(\ *([^():\s][^():\n]*)(?::[^()\n]*)?\) | \{[^{}\n]*?"entity":\ *"([^"\n]+)"[^{}\n]*\})""",
    re.VERBOSE,
)
_MARK_OR_TOKEN = re.compile(
    rf"{_MARK.pattern} | (?<!\S)\$[^\W\d][\w-]*+(?=[.,;:!?]?(?!\S))", re.VERBOSE
)
_MARK_OR_FAULT = re.compile(rf"{_MARK.pattern} | \[?(?<![^\s[])[^][\s]*+\]\(\S*", re.VERBOSE)
"""A broken mark stays whole too, so that `slot_and_phrase` can name it."""


class Slot(NamedTuple):
    """The phrases that a catalogue lists for one slot."""

    phrases: list[str]
    weights: list[float]
    """NaN where none is given."""
    spoken: list[tuple[str, ...]]
    """Each phrase's spoken forms, where the catalogue gives them."""
    origin: str = ""
    """Where the slot is first named, in the form that starts an error message."""


class Likeness(NamedTuple):
    """What a list says of a new phrase that has no slot."""

    hosts: tuple[str, ...]
    """The known words that it is used like."""
    weight: float
    spoken: tuple[str, ...]


def slot_token(name: str) -> str:
    """The word that stands for a slot in a model."""
    return PREFIX + "_".join(name.split())


def hide_slots(
    text: str, is_known: Callable[[str], bool] | None, tokens: list[str], gap: str
) -> str:
    """The text with `PLACE` for each slot. What it stands for is appended to `tokens`.

    For training, `is_known` is None, and that is one record which joins the slot's token to the
    phrase's words. For scoring it is the slot's token, which may also be written as it is. If the
    model lacks that token, the phrase's plain words stay in the text. The `gap` goes on both sides.
    """

    def hidden(mark: re.Match[str]) -> str:
        slot = slot_token(mark[2] or mark[3]) if mark[1] else mark[0]
        if is_known and not is_known(slot):
            return gap + mark[1] + gap if mark[1] else mark[0]
        tokens.append(slot if is_known or not mark[1] else SEPARATOR.join([slot, *mark[1].split()]))
        return gap + PLACE + gap

    text = text.replace(PLACE, "")
    if is_known and PREFIX in text:
        return _MARK_OR_TOKEN.sub(hidden, text)
    if "]" not in text:
        return text
    return (_MARK if is_known else _MARK_OR_FAULT).sub(hidden, text)


def show_slots(text: str, tokens: Iterator[str]) -> str:
    """The text with the next of `tokens` for each `PLACE`."""
    return re.sub(PLACE, lambda _: f" {next(tokens)} ", text) if PLACE in text else text


def slot_and_phrase(record: str) -> tuple[str, ...]:
    """Parse a record into a word alone, or into a slot's token and its phrase.

    A broken slot raises a ValueError whose message gives the remedy.
    """
    if "](" in record:
        raise ValueError("is part of a broken slot. Write it as [words](slot), on one line")
    word, *phrase = record.split(SEPARATOR)
    return (word, " ".join(phrase)) if phrase else (word,)
