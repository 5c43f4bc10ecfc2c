"""Counting each file of a large text in a job of its own, through submitit.

A shard keeps all its words, because a word that is rare in each shard may be common in their sum.
Its counts get their final name only when they are complete.
"""

import shutil
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import torch

from clustlm.core import ClustlmError, Progress, Step, Vocabulary
from clustlm.core.errors import EmptyTextError, log, optional
from clustlm.core.files import refresh
from clustlm.core.startup import usable_cores
from clustlm.counts.ngrams import CountedText, Events, recoded
from clustlm.data.dataset import Parts
from clustlm.data.sources import Sources, file_source
from clustlm.data.word_list import WordList
from clustlm.formats.saved import load_values, save_values
from clustlm.methods.run import Shards
from clustlm.pipeline.cache import fingerprint
from clustlm.pipeline.waiting import wait_for
from clustlm.report.text import slug
from clustlm.text.reading import Reading

SLURM_PARALLEL = 256
"""How many of an array's jobs run at once."""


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
        _run_jobs(reading, missing, keys, progress)
        refresh(next(iter(missing.values())).parent)

    def shards() -> Iterator[dict[str, Any]]:
        return filter(None, (load_values(places[file], torch.device("cpu")) for file in files))

    totals: Counter[str] = Counter()
    for words in (shard["vocabulary"] for shard in shards()):
        totals.update(dict(zip(words.words, words.counts.tolist(), strict=True)))
    if not totals:
        raise EmptyTextError(sources.train.name)
    vocabulary = Vocabulary.from_counts(totals, words.reading)

    def events(order: int) -> Iterator[Events]:
        if order > keys.order:
            raise ClustlmError(
                f"The shards hold n-grams up to order {keys.order}. Set shards.order={order}."
            )
        return chain.from_iterable(
            recoded(shard["counts"].events(order), vocabulary.encode(shard["vocabulary"].words))
            for shard in shards()
        )

    return CountedText(vocabulary, events)


def count_shard(reading: Reading, file: Path, order: int, place: Path) -> str | None:
    """Count one file, and save the counts in `place`. Returns an error message, or None."""
    try:
        parts = Parts.read(Sources(reading, file_source(file, reading)), ())
        vocabulary = parts.vocabulary(WordList())
        counts = CountedText.of_tokens(vocabulary, parts.training_tokens(vocabulary)).ngrams(order)
        save_values(place, {"vocabulary": vocabulary, "counts": counts})
    except EmptyTextError:
        save_values(place, {})
    except ClustlmError as error:
        return str(error)
    return None


def _is_counted(place: Path) -> bool:
    """Whether a file's counts are there, and whole. Damaged ones are removed."""
    if not place.exists():
        return False
    try:
        load_values(place, "cpu")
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


def _run_jobs(reading: Reading, places: dict[Path, Path], keys: Shards, progress: Progress) -> None:
    submitit, logs = optional("submitit", "sweep"), next(iter(places.values())).with_name("logs")
    files, faults = [*places], dict[Path, str]()
    # The local executor would start every job at once, so it is given a few at a time.
    size = keys.array_size if keys.executor == "slurm" else keys.parallel or usable_cores()
    for start in range(0, len(files), size):
        batch = files[start : start + size]
        try:
            executor = submitit.AutoExecutor(logs, cluster=keys.executor)
            executor.update_parameters(
                name="clustlm-count",
                timeout_min=keys.timeout_min,
                mem_gb=keys.mem_gb,
                slurm_partition=keys.partition,
                slurm_account=keys.account,
                slurm_qos=keys.qos,
                slurm_array_parallelism=keys.parallel or SLURM_PARALLEL,
            )
            with executor.batch():
                jobs = [
                    executor.submit(count_shard, reading, f.resolve(), keys.order, places[f])
                    for f in batch
                ]
        except (RuntimeError, OSError) as error:
            cause = " ".join(str(error).split())[:200]
            remedy = "Check the keys of shards, or use shards.executor=local."
            message = f"The counting jobs cannot be started ({cause}). {remedy}"
            raise ClustlmError(message) from error

        def show(done: int, earlier: int = start) -> None:
            progress(Step(earlier + done, {}, len(files), "counting shards"))

        for file, job, stopped in zip(batch, jobs, wait_for(jobs, show), strict=True):
            if fault := stopped or job.result():
                faults[file] = fault
    if faults:
        names = ", ".join(map(str, [*faults][:10])) + " and more" * (len(faults) > 10)
        raise ClustlmError(
            f"{len(faults)} shard(s) failed, so nothing was estimated: {names}. "
            f"{next(iter(faults.values()))} The same command will then count only these."
        )
