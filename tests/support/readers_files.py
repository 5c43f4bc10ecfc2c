"""The files that the manual's commands take for granted."""

import json
import shutil
import string

import numpy as np
import sentencepiece

import clustlm
from clustlm.formats.nbest.files import EXAMPLE
from tests.support.cli import run
from tests.support.texts import write_speeches


def write_readers_files(folder):
    """Real text, large enough for the manual's numbers of classes, and what is made from it."""
    text = write_speeches(folder / "my.txt", 30, 30)
    for skip, names in ((40, "dev.txt b.txt"), (44, "test.txt c.txt new.txt")):
        for name in names.split():
            write_speeches(folder / name, 4, 40, skip)
    for name in ("a.txt", "lm.txt", "big.txt"):
        shutil.copy(text, folder / name)
    records = (
        json.dumps({"text": text}) for text in (folder / "new.txt").read_text().split("\n\n")
    )
    (folder / "docs.jsonl").write_text("\n".join(records) + "\n")
    (folder / "text").mkdir()
    (folder / "lexicon.txt").write_text("the DET\na DET\nthat DET CONJ\nand CONJ\n")
    (folder / "commands.txt").write_text("call [al](contact) now\nfly to [new york](city)\n" * 20)
    (folder / "catalogue.tsv").write_text("contact\tanna smith\n")
    (folder / "new-words.tsv").write_text("zorbia\tnation\n")
    rows = (
        "".join(
            f"{n}\t{w}\t{w.lower()}\tX\t{w[-1]}\tN={len(w)}\t0\tx\t_\t_\n"
            for n, w in enumerate(line.split(), 1)
        )
        for line in text.read_text().splitlines()[:400]
    )
    (folder / "my.conllu").write_text("\n".join(rows))
    with (folder / "pieces.model").open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            input=str(text), model_writer=file, vocab_size=300, minloglevel=2
        )

    keys = ["clusterer.num_classes=20", "clusterer.anneal_sweeps=0", "lm=class", "export=[arpa]"]
    run(folder / "RUN", f"data.train={text}", *keys)
    shutil.copytree(folder / "RUN", folder / "my-model")
    shutil.copy(folder / "RUN" / "classes.tsv", folder / "old.classes")
    for name in ("lm.arpa", "lm.classes"):
        shutil.copy(folder / "RUN" / name, folder)
    clustlm.export(clustlm.train(folder / "dev.txt"), folder / "theirs.arpa")

    lists = clustlm.read_nbest(shutil.copy(EXAMPLE / "test.jsonl", folder))
    shutil.copy(EXAMPLE / "dev.jsonl", folder)
    clustlm.write_nbest(lists, folder / "nbest", "kaldi")
    (folder / "data" / "test").mkdir(parents=True)
    (folder / "data/test/text").write_text(
        "".join(f"{u} {s}\n" for u, s in lists.references.items())
    )
    labels = ["<pad>", "|", *string.ascii_lowercase]
    (folder / "labels.json").write_text(json.dumps(labels))
    (folder / "ref.trn").write_text("the nation (u1)\n")
    np.savez(folder / "log-probs.npz", u1=9 * np.eye(28)[[*map(labels.index, "the|nation|")]])
