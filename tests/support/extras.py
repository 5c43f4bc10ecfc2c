"""One use of each extra, with nothing else installed: `python -m tests.support.extras NAME`."""

import math
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import torch

import clustlm

LINES = [f"the {a} sees a {b}" for a in ("cat", "dog", "cow") for b in ("cat", "dog", "hen")] * 9


def run(folder, *arguments):
    (folder / "text").write_text("\n".join(LINES))
    command = [sys.executable, "-m", "clustlm.run", *arguments, "data.train=text"]
    subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL)


def word_pieces():
    import tokenizers

    pieces = ["[UNK]", "the", "c", "##at", "##ow", "dog", "see", "##s", "a", "hen"]
    numbers = {piece: number for number, piece in enumerate(pieces)}
    tokenizer = tokenizers.Tokenizer(tokenizers.models.WordPiece(numbers, unk_token="[UNK]"))
    tokenizer.pre_tokenizer = tokenizers.pre_tokenizers.Whitespace()
    return tokenizer


def of_pieces(folder, tokenizer):
    (folder / "text").write_text("\n".join(LINES))
    clustlm.save(clustlm.train(clustlm.read(folder / "text", tokenizer=tokenizer)), folder / "lm")
    return clustlm.load(folder / "lm")


def ptb(folder):
    assert len(clustlm.read(method="ptb").vocabulary) == 10_000


def pandas(folder):
    assert clustlm.cluster(LINES, 3).to_pandas()["class"].nunique() == 3


def parquet(folder):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table({"text": LINES}), folder / "text.parquet")
    model = clustlm.train(LINES)
    assert model.score(folder / "text.parquet") == model.score(LINES)


def zstd(folder):
    library = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    (folder / "text.zst").write_bytes(library.compress("\n".join(LINES).encode()))
    model = clustlm.train(LINES)
    assert model.score(folder / "text.zst") == model.score(LINES)


def sweep(folder):
    for launcher in ("joblib", "submitit_local"):
        keys = [f"hydra/launcher={launcher}", f"hydra.sweep.dir={launcher}", "lm=none"]
        run(folder, "-m", *keys, "clusterer.num_classes=2,3")
        assert (folder / launcher / "summary.csv").read_text().count("finished") == 2


def decoder(folder):
    labels = ["<pad>", "|", *"acdeghnostw"]
    (folder / "labels.txt").write_text("\n".join(labels))
    path = [n for letter in "the|cat" for n in (labels.index(letter), 0)]
    frames = torch.eye(len(labels))[path].mul(9).log_softmax(1)
    np.savez(folder / "frames.npz", one=frames.numpy())
    keys = ["evaluation=ctc", "evaluation.test=frames.npz", "evaluation.labels=labels.txt"]
    run(folder, *keys, "lm=word", "clusterer=none", "hydra.run.dir=out")
    assert (folder / "out/ctc/test.trn").read_text() == "the cat (one)\n"


def subwords(folder):
    import sentencepiece

    word_pieces().save(str(folder / "tokenizer.json"))
    for tokenizer in (word_pieces(), str(folder / "tokenizer.json")):
        model = of_pieces(folder, tokenizer)
        assert model.score(["the cat sees"]) == model.score([["the", "c", "##at", "see", "##s"]])
    options = {
        "model_prefix": str(folder / "pieces"),
        "vocab_size": 22,
        "hard_vocab_limit": False,
        "minloglevel": 2,
    }
    sentencepiece.SentencePieceTrainer.train(input=str(folder / "text"), **options)
    assert of_pieces(folder, str(folder / "pieces.model")).perplexity(LINES) < 3


def transformers(folder):
    from transformers import PreTrainedTokenizerFast

    from clustlm.adapters.transformers import LogitsProcessor

    tokenizer = PreTrainedTokenizerFast(tokenizer_object=word_pieces(), unk_token="[UNK]")
    model = of_pieces(folder, tokenizer)
    fused = LogitsProcessor(model, tokenizer, 1.0)(torch.tensor([[1]]), torch.zeros(1, 10))
    assert math.isclose(fused[0, 5], model.score_words(["the dog"])[0][1], rel_tol=1e-5)


EXTRAS = {
    use.__name__: use
    for use in (ptb, pandas, parquet, zstd, sweep, decoder, subwords, transformers)
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        EXTRAS[sys.argv[1]](Path(place))
    print(f"The extra {sys.argv[1]} works.")
