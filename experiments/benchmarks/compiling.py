"""Perplexity against size, for ARPA files of the Penn Treebank as KenLM scores them."""

import sys
from pathlib import Path

from experiments.benchmarks.harness import Bench

SIZES = (100_000, 200_000, 400_000, 861_549, 1_300_000, 2_500_000)
"""The fourth is the size of the whole word trigram."""
CUTOFFS = ("0 2 2", "0 1 2", "0 1 1", "0 0 1")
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
