"""Perplexity against size, for ARPA files of the Penn Treebank as KenLM scores them."""

import sys
from pathlib import Path

from experiments.benchmarks.harness import Bench

SIZES = (100_000, 200_000, 400_000, 861_549, 1_300_000, 2_500_000)
"""The fourth is the size of the whole word trigram."""
CUTOFFS = ("0 2 2", "0 1 2", "0 1 1", "0 0 1")
BOOK_BYTES = 15_000_000
THRESHOLDS = (1e-5, 4e-6, 1.5e-6, 5e-7)


def run(bench: Bench) -> None:
    """Class + word compiled to each size, beside the word trigram pruned in four ways."""
    import kenlm

    train, test = (bench.plain(f"ptb/ptb.{part}.txt.gz") for part in ("train", "test"))
    word = bench.clustlm("data=ptb", "clusterer=none", "lm=word", "export=arpa", timed=False).folder
    mixed = bench.clustlm("data=ptb", "clusterer.num_classes=200", timed=False).folder
    rows, curves = [], {}

    def judge(name: str, path: Path, *costs: float, unknown: str = "<unk>") -> None:
        model, lines = (
            kenlm.Model(str(path)),
            test.read_text().replace("<unk>", unknown).splitlines(),
        )
        perplexity = 10 ** (-sum(map(model.score, lines)) / sum(len(s.split()) + 1 for s in lines))
        with path.open() as file:
            size = sum(int(s.partition("=")[2]) for s in file if s.startswith("ngram "))
        rows.append((name, f"{size:,}", f"{perplexity:.2f}", *(costs or (None, None))))
        for axis, value in zip(curves.setdefault(name, ([], [])), (size, perplexity), strict=True):
            axis.append(value)

    for name, model, sizes, *flags in (
        ("class + word, compiled", mixed, SIZES),
        ("word, pruned", word, SIZES[:4]),
        ("word, --classic", word, SIZES[:3], "--classic"),
    ):
        for size in sizes:
            command = ("-m", "clustlm.run", "arpa", model, "--max-ngrams", size, *flags)
            made = bench.once(sys.executable, *command)
            judge(name, made.folder / "stdout", made.seconds, round(made.megabytes))
    for threshold in THRESHOLDS if bench.has("irstlm") else ():
        made = bench.once("irstlm", "prune-lm", f"--threshold={threshold}", word / "lm.arpa", "lm")
        judge("IRSTLM prune-lm", made.folder / "lm")
    renamed = bench.work / "ptb-for-lmplz.txt"  # lmplz refuses <unk> in its text
    renamed.write_text(train.read_text().replace("<unk>", "UNK"))
    for cutoffs in CUTOFFS if bench.has("lmplz") else ():
        made = bench.once("lmplz", "-o3", "-S1G", "--prune", *cutoffs.split(), stdin=renamed)
        judge("lmplz --prune", made.folder / "stdout", unknown="UNK")
    title = "ARPA files of the Penn Treebank"
    bench.table(title, ("File", "N-grams", "Test perplexity", "Seconds", "MB"), rows)
    bench.plot("arpa-size", title, "n-grams in the file", "test perplexity", curves)
    gains_kept(bench)


def gains_kept(bench: Bench) -> None:
    """How much of the default model's gain over the word trigram its default file keeps."""
    books = bench.work / "books.txt"
    with bench.plain("gutenberg/part-1.txt.bz2").open("rb") as file:
        books.write_bytes(b"".join(file.readlines(BOOK_BYTES)))
    texts = {
        "Penn Treebank": ["data=ptb"],
        "Gutenberg, 3M words": [f"data.train={books}"],
        "Reuters": [f"data.train={bench.data}/reuters.txt.bz2", "data.tokenize=prose"],
    }
    rows = []
    for name, keys in texts.items():
        found = bench.clustlm(*keys, "export=arpa", "plots=false", timed=False).metrics
        own = found["arpa"]
        perplexities = found["perplexity"]["word"], own["perplexity"], own["model_perplexity"]
        rows.append((name, *perplexities, f"{own['gain_kept']:.0%}"))
    bench.table(
        "The gain that a file keeps", ("Text", "Word", "File", "Class + word", "Kept"), rows
    )
