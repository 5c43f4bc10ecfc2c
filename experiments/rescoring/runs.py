"""The settings of a run on LibriSpeech's N-best lists, and the figures in its tables."""

import csv
from pathlib import Path

from clustlm.core.files import write_text
from clustlm.formats.nbest.files import read_nbest
from experiments.tables import Study


def librispeech(study: Study) -> list[str]:
    """The overrides for the lists, with all of lm-text to train on.

    The dev references are the held-out text. The test references serve perplexity alone.
    """
    overrides = ["data=text", f"data.train={study.data / 'nbest' / 'lm-text.txt.bz2'}"]
    for part in ("dev", "test"):
        lists, text = study.data / "nbest" / f"{part}_other.jsonl.gz", study.folder / f"{part}.txt"
        chapters: dict[str, str] = {}
        for said in read_nbest(lists).utterances:
            chapters[said.recording] = chapters.get(said.recording, "") + f"{said.reference}\n"
        write_text(text, "\n".join(chapters.values()))
        overrides += [f"data.{part}={text}", f"evaluation.{part}={lists}"]
    return overrides


def row(run: Path, table: str, system: str, against: str | None = None) -> dict[str, str]:
    """A system's row in one of a run's tables; empty if it has none."""
    with (run / "nbest" / f"{table}.tsv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t")
        return next((r for r in rows if (r["System"], r.get("Against")) == (system, against)), {})


def change(run: Path, system: str, against: str) -> str:
    """The change in the test error rate, with its paired bootstrap interval."""
    test = row(run, "significance", system, against)
    return f"{test['Change']} ({test['95% interval']})" if test else ""


def rates(run: Path, system: str) -> list[str]:
    """A system's error rates on dev and on test."""
    return [f"{float(row(run, 'wer', system)[part]):.2f}" for part in ("Dev %", "Test %")]
