"""Remake the ensemble's tables."""

from experiments.tables import Study, main

STATIC = "hierarchical,classes,skips"
STEPS = {
    "+ hierarchical chains": ("lm.parts=[hierarchical]", "lm.gated=false"),
    "+ class models": ("lm.parts=[hierarchical,classes]", "lm.gated=false"),
    "+ skipping contexts": (f"lm.parts=[{STATIC}]", "lm.gated=false"),
    "+ weights from the history (`static`)": (f"lm.parts=[{STATIC}]",),
    "+ word caches": (f"lm.parts=[{STATIC},word_caches]",),
    "+ class caches (`adaptive`)": (),
}


def parts(study: Study) -> None:
    """On the Penn Treebank, a part at a time."""
    runs = {
        name: study.run(f"ptb {number}", "+experiment=ptb_best", "plots=false", *keys)
        for number, (name, keys) in enumerate(STEPS.items(), start=1)
    }
    word = study.run("ptb 0", "data=ptb", "clusterer=none", "lm=word", "lm.order=5")
    rows = [
        (name, metrics["dev_perplexity"], metrics["test_perplexity"])
        for name, metrics in {"Kneser-Ney 5-gram": word, **runs}.items()
    ]
    study.table("What each part adds", ("Model", "Validation", "Test"), rows)


def corpora(study: Study) -> None:
    """With the same settings."""
    texts = {
        "Brown": ("data=brown",),
        "Reuters": ("data=text", f"data.train={study.data}/reuters.txt.bz2", "data.tokenize=prose"),
        "People's Daily": ("data=tagged", f"data.train={study.data}/peoples-daily-199801.txt.gz"),
    }
    rows = []
    for name, data in texts.items():
        metrics = study.run(name, *data, "lm=ensemble", "plots=false")
        word, *ours = (metrics["perplexity"][row] for row in ("word", "static", "adaptive"))
        gains = (f"{figure:.1f} ({figure / word - 1:+.1%})" for figure in ours)
        rows.append((name, f"{metrics['vocabulary_size']:,}", word, *gains))
    header = ("Text", "Vocabulary", "Kneser-Ney 5-gram", "Static", "Adaptive")
    study.table("Other corpora", header, rows)


main("ensemble", parts, corpora)
