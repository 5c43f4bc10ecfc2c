"""Slots that are marked in text, as in `call [anna smith](contact)`."""

import re
from collections.abc import Callable
from typing import NamedTuple

from clustlm.text.layouts.conll import SEPARATOR

PREFIX = "$"
"""A slot's token is this prefix followed by the slot's name."""
# Rasa may add a value to the name, as in `(city:new york)` or `{"entity": "city", "value": ...}`.
_MARK = re.compile(
    r"""\[([^][\n]*[^][\s][^][\n]*)\]
    (?:\(\ *([^():\s][^():\n]*)(?::[^()\n]*)?\) | \{[^{}\n]*?"entity":\ *"([^"\n]+)"[^{}\n]*\})""",
    re.VERBOSE,
)


class Slot(NamedTuple):
    """The phrases that a catalogue lists for one slot."""

    phrases: list[str]
    weights: list[float]
    """NaN where none is given."""
    origin: str = ""
    """Where the slot is first named, in the form that starts an error message."""


def slot_token(name: str) -> str:
    """The word that stands for a slot in a model."""
    return PREFIX + "_".join(name.split())


def replace_slots(text: str, is_known: Callable[[str], bool] | None) -> str:
    """The text with each marked phrase replaced.

    For training, `is_known` is None, and the phrase becomes one record that joins the slot's token
    to the phrase's words. For scoring, it becomes the slot's token if the model knows that token,
    and otherwise its plain words.
    """

    def token(mark: re.Match[str]) -> str:
        slot = slot_token(mark[2] or mark[3])
        if is_known is None:
            return f" {SEPARATOR.join([slot, *mark[1].split()])} "
        return f" {slot if is_known(slot) else mark[1]} "

    return _MARK.sub(token, text)


def slot_and_phrase(record: str) -> tuple[str, ...]:
    """Parse a record into a word alone, or into a slot's token and its phrase.

    A broken slot raises a ValueError whose message gives the remedy.
    """
    if "](" in record:
        raise ValueError("is part of a broken slot. Write it as [words](slot), on one line")
    word, *phrase = record.split(SEPARATOR)
    return (word, " ".join(phrase)) if phrase else (word,)
