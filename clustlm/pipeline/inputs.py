"""The inputs of a step: the data in the cheapest form that will do, and earlier steps' results."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from clustlm.core import Clustering, ClustlmError
from clustlm.data.forms import Counted, Streamed, StreamedOnce, Text, Tokens
from clustlm.data.sources import NO_TEXT, Sources
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import Inputs, build
from clustlm.methods.data import Data
from clustlm.methods.keys import rules
from clustlm.methods.run import Shards
from clustlm.methods.table import Settings
from clustlm.pipeline.shards import count_shards
from clustlm.text.reading import Reading


def results(clustering: Clustering | None, model: LanguageModel | None = None) -> Inputs:
    """What the earlier steps offer to a later one."""
    made: dict[str, Callable[[], Any]] = {"model": lambda: model} if model else {}
    if clustering:
        made |= {"clustering": lambda: clustering, "partition": lambda: clustering.partition}
        made |= {"tree": clustering.as_tree}
    return made


def open_sources(data: Settings) -> tuple[Sources, Data]:
    """The files of the step `data`, and its keys that concern the vocabulary and the tags."""
    sources = build(data, {"reading": lambda: Reading.of(data)})
    return sources, Data(**{key: data[key] for key in data.keys() & rules(Data)})


def cheapest_form(
    sources: Sources,
    needs: Collection[str],
    device: torch.device,
    *,
    hold_out: bool = False,
    shards: Shards = Shards(),
    **fields: Any,
) -> Text:
    """The text in the form that takes least memory and still provides every input in `needs`.

    With `hold_out`, missing dev and test parts are taken from the training text. Other `fields` are
    those of `Text`.
    """
    fields |= {"sources": sources, "device": device}
    if sources.reading.slots and shards.folder:
        raise ClustlmError("Shards do not keep the phrases of slots. Leave out shards.folder.")
    if sources.reading.layout == "counts" or shards.folder:
        if hold_out and not (sources.dev or sources.test):
            raise ClustlmError(
                "Counts and shards have no text to hold out. Add lm=none, or give data.dev and "
                "data.test for the model."
            )
        text = Counted(**fields)
        count = partial(count_shards, sources, shards, text.keeper.advance)
        return text if sources.reading.layout == "counts" else replace(text, count_shards=count)
    fields["hold_out"] = ("dev", "test") if hold_out and sources.train is not NO_TEXT else ()
    if not {"train", "tags"}.isdisjoint(needs):
        return Tokens(**fields)
    has_other_parts = hold_out or sources.dev or sources.test
    is_read_again = has_other_parts or "ngrams" in needs or "known" in fields
    return Streamed(**fields) if is_read_again else StreamedOnce(**fields)
