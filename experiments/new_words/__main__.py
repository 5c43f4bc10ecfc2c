"""Remake the tables of README.md: `python -m experiments.new_words [PART ...]`."""

import math
import random
import re
from collections import Counter, defaultdict
from pathlib import Path

import torch

import clustlm
from clustlm.core.files import write_text
from clustlm.data.sentences import lines_of
from clustlm.scoring.lines import quick_log_probs
from experiments.tables import Study, main

MARK = re.compile(r"\[(.*?)\]\((.*?)\)")
LEAST_COUNT = 5
"""Words that the training text has less often are withheld."""


def retrained(data: Path) -> dict[str, clustlm.LanguageModel]:
    """The baselines, which see no slots: each is a word trigram of some plain text."""
    marked, phrases = lines_of(data / "train.txt"), defaultdict[str, Counter[str]](Counter)
    lines = [*map(str, marked)]
    for phrase, slot in MARK.findall("\n".join(lines)):
        phrases[slot][phrase] += 1
    for slot, phrase in (s.split("\t") for s in (data / "catalogue.tsv").read_text().splitlines()):
        phrases[slot][phrase] += phrase not in phrases[slot]
    listed, dice = sorted(set().union(*phrases.values())), random.Random(0)
    pools = {slot: [*own.elements()] for slot, own in phrases.items()}
    plain = [MARK.sub(r"\1", line) for line in lines]
    refilled = [MARK.sub(lambda mark: dice.choice(pools[mark[2]]), line) for line in lines * 10]
    return {
        "word trigram": clustlm.train(plain),
        "retrained, with the catalogue appended": clustlm.train(plain + listed),
        "retrained on its text refilled ten times": clustlm.train(refilled + listed),
    }


def commands(study: Study) -> None:
    """Recognise voice commands, with weights that are tuned for each model on the dev set."""
    data = study.data / "commands"
    base = clustlm.train(clustlm.read(data / "train.txt", method="slots"))
    filled = clustlm.fill(base, data / "catalogue.tsv")
    clustlm.export(filled, study.folder / "filled.arpa")
    models = retrained(data) | {
        "slots, with only the phrases seen in training": clustlm.fill(base, {}),
        "slots, filled with no retraining": filled,
        "the same as a plain ARPA file": clustlm.load(study.folder / "filled.arpa"),
    }
    keys = ["lm=file", "evaluation=ctc", f"evaluation.labels={study.data}/ctc/labels.json"]
    for part in ("dev", "test"):
        keys += [f"evaluation.{part}={data}/{part}.npz"]
        keys += [f"evaluation.{part}_references={data}/{part}.trn"]
    write_text(study.folder / "test.txt", MARK.sub(r"\1", (data / "test.txt").read_text()))
    rows = []
    for name, model in models.items():
        clustlm.save(model, folder := study.place(f"model {name}"))
        found = study.run(name, *keys, f"lm.path={folder}", f"data.test={study.folder}/test.txt")
        rates = [f"{rate:.2f}" for rate in (found["wer"]["decoded"], *found["wer_interval"])]
        rows.append(
            [name, rates[0], " to ".join(rates[1:]), found["lm_weight"], found["word_penalty"]]
        )
    rows.insert(0, ["greedy", f"{found['wer']['greedy']:.2f}", None, None, None])
    header = ["Model", "WER %", "95% interval", "LM weight", "Word penalty"]
    study.table("300 commands, in synthetic speech", header, rows)


def withheld(study: Study) -> None:
    """Train on Brown without its rarer words, add them, and score the words of the full text."""
    path = study.data / "brown-train.txt.gz"
    lines, text = lines_of(path), clustlm.read(path, min_count=LEAST_COUNT)
    whole, classes = clustlm.read(path), clustlm.cluster(text, 200)
    words = [word for word in whole.vocabulary.words if word not in text.vocabulary.index]
    test = lines_of(study.data / "brown-test.txt.gz")
    test = clustlm.Corpus.from_sentences(filter(None, test), whole.vocabulary)
    is_new = torch.isin(test.tokens, whole.vocabulary.encode(words))

    def figures(model: clustlm.LanguageModel, share: float = 1.0) -> list[float]:
        log_probs = quick_log_probs(model, test.on(model.vocabulary)) + is_new * math.log(share)
        return [float(log_probs[mask].mean().neg().exp()) for mask in (test.scored(), is_new)]

    rows = []
    for name, given in (("word", None), ("class + word", classes)):
        model = clustlm.train(text, given)
        rows += [
            [name, "an equal share of `<unk>`", *figures(model, 1 / len(words))],
            [name, "`add_words`", *figures(clustlm.add_words(model, words))],
            [name, "`add_words`, with examples", *figures(clustlm.add_words(model, words, lines))],
            [
                name,
                "retraining",
                *figures(clustlm.train(whole, given and given.on(whole.vocabulary))),
            ],
        ]
    header = ["Trigram", "The withheld words get", "Perplexity", "Of those words alone"]
    study.table(f"Brown, with {len(words):,} words withheld", header, rows)


if __name__ == "__main__":
    main("new_words", commands, withheld)
