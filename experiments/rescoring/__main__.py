"""Remake the tables of README.md: `python -m experiments.rescoring [PART ...]`."""

import json
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from clustlm.formats.nbest.files import read_nbest, write_nbest
from experiments.rescoring.runs import change, librispeech, rates, row
from experiments.tables import Study, main

PAPER = (
    # The paper's row, its WER on dev96 and eval97, and our compared run and system.
    ("Word n-gram", "53.9", "57.6", "", "word"),
    ("Z", "53.6", "57.3", "z", "hierarchical"),
    ("Z, interpolated", "53.4", "57.1", "z_interpolated", "interpolated"),
    ("Model I", "57.4", "56.7", "model1", "hierarchical"),
    ("Model II", "52.7", "56.6", "", "hierarchical"),
    ("Model II, interpolated", "52.5", "56.4", "model2_interpolated", "interpolated"),
    ("Factored", "52.6", "56.6", "", "factored"),
    ("Model II + factored", "52.4", "56.4", "", "hierarchical and factored"),
    (
        "Model II, interpolated + factored",
        *("52.2", "56.2", "model2_interpolated", "interpolated and factored"),
    ),
)
CHOICES = (
    "lm=word",
    "lm=class_word",
    "lm=model_m",
    "lm=maxent",
    "lm=maxent lm.features=rich lm.recent=sentence",
)
WITH_GPT2 = (
    ("Word trigram", "word", ("clusterer=none", "lm=word")),
    ("Class + word", "class+word", ("lm=class_word",)),
    ("Class + word, caches", "static+cache", ("lm=class_word", "adaptation=cache")),
)
COLUMNS = (
    "dev_other",
    "test_other",
    "Change on test (95% interval)",
    "p, bootstrap",
    "p, proportions",
)


def figures(run: Path, system: str) -> list[str]:
    """A system's COLUMNS against the word trigram, or the word trigram's against the first pass."""
    against = "first pass" if system == "word" else "word"
    test = row(run, "significance", system, against)
    chances = [f"{float(test[column]):.3f}" if test else "" for column in COLUMNS[-2:]]
    return [*rates(run, system), change(run, system, against), *chances]


def table3(study: Study) -> None:
    """The paper's final-pass columns."""
    study.run("table3", "+experiment=wang_vergyri_nbest", *librispeech(study))
    folder = study.place("table3")
    rows = [["First pass", "", "", *figures(folder, "first pass"), "", ""]]
    for name, dev96, eval97, label, system in PAPER:
        run = folder / "compare" / label if label else folder
        voted = figures(run, f"ROVER: {system} with word")[1:3] if system != "word" else ["", ""]
        rows.append([name, dev96, eval97, *figures(run, system), *voted])
    rows.append(["Oracle", "", "", *figures(folder, "oracle"), "", ""])
    header = [
        "Model",
        "Paper, dev96",
        "Paper, eval97",
        *COLUMNS,
        "ROVER, test",
        "Its change (95% interval)",
    ]
    study.table("Table 3: word error rate in %", header, rows)


def with_and_without_unigram(study: Study, label: str, *overrides: str) -> None:
    """A table of one model, alone and with a unigram that has a weight of its own."""
    unigram = ["+lm@evaluation.models.unigram=word", "evaluation.models.unigram.order=1"]
    baseline = [] if label == "word" else ["+lm@evaluation.baseline=word"]
    study.run(label, "evaluation=nbest", *baseline, *unigram, *librispeech(study), *overrides)
    run = study.place(label)
    (weights,) = json.loads((run / "nbest" / "weights.json").read_text())
    model, _ = weights["models"]
    both = " and ".join(f"{weight:.2f}" for weight in weights["models"].values())
    rows = [
        ["alone", *figures(run, model), "", ""],
        [
            "with the unigram",
            *figures(run, f"{model} and unigram"),
            change(run, f"{model} and unigram", model),
            both,
        ],
    ]
    study.table(f"`{' '.join(overrides)}`", ["Model", *COLUMNS, "Against alone", "Weights"], rows)


def word(study: Study) -> None:
    """The word trigram."""
    with_and_without_unigram(study, "word", "clusterer=none", "lm=word")


def class_word(study: Study) -> None:
    """The default model."""
    with_and_without_unigram(study, "class_word", "lm=class_word")


def seeds(study: Study) -> None:
    """The default model again, with classes from other seeds."""
    rows = []
    for seed in (1, 2):
        keys = ("evaluation=nbest", "plots=false", f"seed={seed}", *librispeech(study))
        study.run(f"seed {seed}", *keys)
        rows.append([seed, *figures(study.place(f"seed {seed}"), "class+word")])
    study.table("`lm=class_word` with other seeds", ["Seed", *COLUMNS], rows)


def cache(study: Study) -> None:
    """The default model with caches, which read the first pass of the chapter so far."""
    with_and_without_unigram(study, "cache", "lm=class_word", "adaptation=cache")


def ensemble(study: Study) -> None:
    """The largest model, with its own caches."""
    with_and_without_unigram(study, "ensemble", "lm=ensemble")


def neural(study: Study) -> None:
    """DistilGPT2 alone, and together with our models. Its scores are kept as a column."""
    given = librispeech(study)
    keys = [key for key in given if key.startswith("data")]
    for part, every in (("dev", 3), ("test", 1)):  # a third of the chapters will tune four weights
        if not (scored := study.folder / f"{part}-gpt2.jsonl").exists():
            _add_gpt2(study.data / "nbest" / f"{part}_other.jsonl.gz", scored, every)
        keys.append(f"evaluation.{part}={scored}")
    keys += ["evaluation=nbest", "evaluation.columns=[gpt2]", "plots=false"]
    rows = []
    _train(study, best := len(CHOICES) - 1)
    saved = ("lm=file", f"lm.path={study.place(f'choice {best}')}")
    for name, system, more in (*WITH_GPT2, ("Rich maxent", "maxent", saved)):
        study.run(f"gpt2 {system}", *keys, *more)
        run, both = study.place(f"gpt2 {system}"), f"{system} and gpt2"
        rows = rows or [["DistilGPT2", *rates(run, "gpt2"), change(run, "gpt2", "first pass"), ""]]
        rows.append([name, *rates(run, system), change(run, system, "first pass"), ""])
        changes = (change(run, both, other) for other in ("first pass", "gpt2"))
        rows.append([f"{name} + DistilGPT2", *rates(run, both), *changes])
    header = ["Model", *COLUMNS[:2], "Against the first pass", "Against DistilGPT2"]
    study.table("Word error rate in %, with 95% intervals", header, rows)


def _add_gpt2(source: Path, target: Path, every: int) -> None:
    from experiments.rescoring.neural import causal_scorer

    lists = read_nbest(source)
    chapters = [*dict.fromkeys(u.recording for u in lists.utterances)][::every]
    lists = replace(lists, utterances=tuple(u for u in lists.utterances if u.recording in chapters))
    # GPT-2 knows ordinary prose, and the lists are in capitals with no punctuation.
    prose = [re.sub(r"\bi\b", "I", text.capitalize()) + "." for text in lists.texts]
    scores = iter(causal_scorer("distilbert/distilgpt2")(prose).tolist())
    utterances = (
        replace(u, columns=tuple({"gpt2": next(scores)} for _ in u.hypotheses))
        for u in lists.utterances
    )
    write_nbest(replace(lists, utterances=tuple(utterances)), target)


def _train(study: Study, number: int) -> dict[str, Any]:
    """Train one of the `CHOICES`, in the folder `choice NUMBER`."""
    text = [key for key in librispeech(study) if key.startswith("data")]
    more = ["data.min_count=2", "plots=false", *["clusterer=none"] * (not number)]
    return study.run(f"choice {number}", *text, *CHOICES[number].split(), *more)


def choice(study: Study) -> None:
    """The table of docs/choosing.md. It has times, so run nothing else meanwhile."""
    import clustlm
    from clustlm.adapters import kenlm
    from experiments.benchmarks.decoding_timer import timed, word_by_word

    lists, rows = [key for key in librispeech(study) if key.startswith("evaluation")], []
    said = [line.split() for line in (study.folder / "test.txt").read_text("utf-8").splitlines()]
    baseline = [
        "+lm@evaluation.baseline=file",
        f"evaluation.baseline.path={study.place('choice 0')}",
    ]
    for number, keys in enumerate(CHOICES):
        label, trained = f"choice {number}", _train(study, number)
        model, cost = study.place(label) / "model", study.cost(label)
        saved = ["lm=file", f"lm.path={model}", "evaluation=nbest", *baseline * (number > 0)]
        study.run(f"{label} rescores", *saved, *lists)
        wer = figures(study.place(f"{label} rescores"), clustlm.load(model).name)
        seconds, scores = timed(partial(word_by_word, kenlm, kenlm.Model(model), said))
        size = sum(file.stat().st_size for file in model.iterdir()) / 2**20
        costs = (
            round(cost["seconds"]),
            cost["megabytes"] / 1024,
            round(size),
            1e6 * seconds / len(scores),
        )
        rows.append(
            [f"`{keys}`", trained["test_perplexity"], wer[1], wer[2] if number else None, *costs]
        )
    header = [
        "Model",
        "Perplexity",
        "WER %",
        "Change (95% interval)",
        "Training, s",
        "Training, GB",
    ]
    study.table("Which model", [*header, "Saved, MB", "µs a word"], rows)


if __name__ == "__main__":
    main("rescoring", table3, word, class_word, seeds, cache, ensemble, neural, choice)
