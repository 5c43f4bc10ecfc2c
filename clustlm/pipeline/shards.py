"""Counting a large text in many jobs: first a job for each file, and then one for each slab.

A shard keeps all its words, because a word that is rare in each shard may be common in their sum.
Its counts get their final name only when they are complete. They are sorted by the newest word of
the history, so the job of a slab reads only its own words' n-grams from each shard.
"""

import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, Self

import torch

from clustlm.core import ClustlmError, Partition, Progress, Vocabulary, silent
from clustlm.core.device import CPU
from clustlm.core.errors import EmptyTextError, log
from clustlm.core.files import refresh, writing_errors
from clustlm.core.paging import read
from clustlm.counts.contexts import ContextCounts
from clustlm.counts.joining import join_slabs
from clustlm.counts.ngrams import CountedText, Events, count_events, recoded
from clustlm.data.dataset import Parts
from clustlm.data.sources import Sources, file_source
from clustlm.data.word_list import WordList
from clustlm.formats.mapped import stored_values
from clustlm.formats.saved import load_values, restore, save_values
from clustlm.methods.run import Shards
from clustlm.pipeline.cache import fingerprint
from clustlm.pipeline.job_array import run_array
from clustlm.report.text import slug
from clustlm.text.reading import Reading


@dataclass(frozen=True, eq=False, kw_only=True)
class ShardedText(CountedText):
    """A text whose counts are in the shards' folder, and are never brought together."""

    places: list[Path]
    keys: Shards
    more: CountedText | None = None
    """Text that is in no shard, such as the held-out text in a refit."""

    def before(self, more: CountedText) -> Self:
        return replace(super().before(more), more=more)

    def count_ahead(self, order: int) -> None:
        """Only check that the shards' n-grams are long enough."""
        self.events(order)

    def contexts(
        self, order: int, classes: Partition | None, continuation: bool, progress: Progress = silent
    ) -> ContextCounts:
        """Count as many slabs as there are shards, each in a job, and join the results."""
        totals = (classes.token_counts() if classes else self.vocabulary.counts).cpu()
        if len(ranges := _even_ranges(totals, len(self.places))) < 2:
            return super().contexts(order, classes, continuation, progress)
        self.count_ahead(order)
        folder = self.places[0].parent
        with writing_errors(folder):
            made = tempfile.TemporaryDirectory("", "slabs-", folder, ignore_cleanup_errors=True)
        with made:
            work = Path(made.name)
            places = [*self.places, *self._saved_rest(order, work)]
            symbols = {str(place): self._symbols(place, classes) for place in places}
            save_values(work / "plan", {"totals": totals, "symbols": symbols})
            del symbols
            count = partial(count_slab, work, order, continuation)
            jobs = {f"slab {n}": partial(count, ids) for n, ids in enumerate(ranges, start=1)}
            run_array(jobs, self.keys, progress, "slab", "Run the command again.")
            refresh(work)
            saves = (load_values(work / str(ids.start), CPU, paged=True) for ids in ranges)
            slabs = (values["counts"] for values in saves)
            return join_slabs(slabs, continuation, int(totals.sum()), self.vocabulary.device)

    def _saved_rest(self, order: int, work: Path) -> list[Path]:
        """The text that is in no shard, if there is any, saved as one more."""
        if not (self.more and len(counts := self.more.ngrams(order))):
            return []
        save_values(work / "rest", {"vocabulary": self.more.vocabulary, "counts": counts})
        return [work / "rest"]

    def _symbols(self, place: Path, classes: Partition | None) -> torch.Tensor:
        """For each word of a shard, its id in our vocabulary, or else its class."""
        ids = self.vocabulary.encode(_stored(place)["vocabulary"].words)
        return (classes.class_of[ids] if classes else ids).int().cpu()


def count_shards(sources: Sources, keys: Shards, progress: Progress) -> CountedText:
    """The summed counts of the training files, with no limit on the vocabulary.

    Each file that has no saved counts yet is counted in a job of its own.
    """
    files, reading = sources.train.files, sources.reading
    if sources.train.is_prepared:
        raise ClustlmError(
            "shards.folder is for your own files. Give data.train, such as 'text/*'."
        )
    places = {file: _place(file.resolve(), reading, keys) for file in files}
    if missing := {file: place for file, place in places.items() if not _is_counted(place)}:
        count = partial(count_shard, reading, keys.order)
        jobs = {str(file): partial(count, file.resolve(), at) for file, at in missing.items()}
        run_array(jobs, keys, progress, "shard", "The same command will then count only these.")
        refresh(next(iter(missing.values())).parent)

    totals, filled = Counter[str](), list[Path]()
    for file in files:
        if shard := _stored(places[file]):
            words = shard["vocabulary"]
            totals.update(dict(zip(words.words, words.counts.tolist(), strict=True)))
            filled.append(places[file])
    if not totals:
        raise EmptyTextError(sources.train.name)
    vocabulary = Vocabulary.from_counts(totals, words.reading)

    def events(order: int) -> Iterator[Events]:
        if order > keys.order:
            raise ClustlmError(
                f"The shards hold n-grams up to order {keys.order}. Set shards.order={order}."
            )
        return chain.from_iterable(
            recoded(
                restore(shard["counts"]).events(order), vocabulary.encode(shard["vocabulary"].words)
            )
            for shard in map(_stored, filled)
        )

    return ShardedText(vocabulary, events, places=filled, keys=keys)


def count_shard(reading: Reading, order: int, file: Path, place: Path) -> None:
    """Count one file, and save the counts in `place`."""
    try:
        parts = Parts.read(Sources(reading, file_source(file, reading)), ())
        vocabulary = parts.vocabulary(WordList())
        counts = CountedText.of_tokens(vocabulary, parts.training_tokens(vocabulary)).ngrams(order)
        save_values(place, {"vocabulary": vocabulary, "counts": counts})
    except EmptyTextError:
        save_values(place, {})


def count_slab(work: Path, order: int, continuation: bool, ids: range) -> None:
    """Count the contexts whose newest symbol is one of `ids`, and save them in `work`."""
    plan = load_values(work / "plan", CPU, paged=True)

    def events() -> Iterator[Events]:
        for place, table in plan["symbols"].items():
            symbols = read(table, slice(None))
            words = ((symbols >= ids.start) & (symbols < ids.stop)).nonzero()[:, 0]
            counts = restore(_stored(Path(place))["counts"])
            yield from recoded(counts.after(words, order), symbols)

    totals = torch.zeros_like(plan["totals"])
    totals[ids.start : ids.stop] = plan["totals"][ids.start : ids.stop]
    counts = count_events(events(), order, totals, continuation)
    save_values(work / str(ids.start), {"counts": counts})


def _even_ranges(totals: torch.Tensor, most: int) -> list[range]:
    """Ranges of symbols with about equal `totals`. Every range has some tokens."""
    running = totals.cumsum(0)
    marks = torch.arange(1, most + 1) * running[-1] // most
    ends = (torch.searchsorted(running, marks.clamp(min=1)) + 1).unique().tolist()
    return [range(*pair) for pair in pairwise([0, *ends])]


def _stored(place: Path) -> dict[str, Any]:
    """A shard that `_is_counted` has checked, or a job has just made. It stays in its file."""
    return stored_values(place, paged=True, checked=False)


def _is_counted(place: Path) -> bool:
    """Whether a file's counts are there, and whole. Damaged ones are removed."""
    if not place.exists():
        return False
    try:
        stored_values(place, paged=True)
    except ClustlmError:
        log.warning(f"{place} is damaged, so its file is counted again.")
        shutil.rmtree(place)
    return place.exists()


def _place(file: Path, reading: Reading, keys: Shards) -> Path:
    """The folder for a file's counts. The file's size and mtime, not its content, identify it."""
    status = file.stat()
    identity = (str(file), status.st_size, status.st_mtime_ns, reading, keys.order)
    folder = Path(keys.folder or "").expanduser().resolve()
    return folder / f"{slug(file.name)}-{fingerprint(identity, [])}"
