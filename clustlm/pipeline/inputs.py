"""The inputs of a step: the data in the cheapest form that will do, and earlier steps' results."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

from clustlm.core import Clustering, ClustlmError
from clustlm.data.reader import Keeper, TextReader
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


def cheapest_reader(
    sources: Sources,
    needs: Collection[str],
    keys: Data = Data(),
    keeper: Keeper = Keeper(),
    hold_out: bool = False,
    shards: Shards = Shards(),
) -> TextReader:
    """A reader of the form that takes least memory and still provides every input in `needs`.

    With `hold_out`, missing dev and test parts are taken from the training text.
    """
    if sources.reading.slots and shards.folder:
        raise ClustlmError("Shards do not keep the phrases of slots. Leave out shards.folder.")
    if (are_counts := sources.reading.layout == "counts") or shards.folder:
        if hold_out and not (sources.dev or sources.test):
            raise ClustlmError(
                "Counts and shards have no text to hold out. Add lm=none, or give data.dev and "
                "data.test for the model."
            )
        count = None if are_counts else partial(count_shards, sources, shards, keeper.advance)
        return TextReader(sources, "counts", keys, keeper, count_shards=count)
    if hold_out and sources.train is not NO_TEXT:
        sources = replace(sources, hold_out=("dev", "test"))
    if not {"train", "tags"}.isdisjoint(needs):
        return TextReader(sources, "tokens", keys, keeper)
    is_read_again = hold_out or sources.dev or sources.test or "ngrams" in needs
    return TextReader(sources, "stream" if is_read_again else "bigrams", keys, keeper)
