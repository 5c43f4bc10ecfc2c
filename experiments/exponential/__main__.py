"""Remake the tables of README.md: `python -m experiments.exponential [PART ...]`."""

import statistics
from functools import partial
from itertools import product
from pathlib import Path

from experiments.tables import Study, main

PTB = ("data=ptb", "plots=false")
RICH = ("lm=maxent", "lm.features=rich")
STATIC = ("lm.parts=[hierarchical,classes,skips]", "lm.components.rich.recent=sentence")
HEADLINES = {
    "Model M, 4-gram": (*PTB, "lm=model_m", "lm.order=4"),
    "maxent": (*PTB, "lm=maxent"),
}
ABLATION = {
    "Kneser-Ney 5-gram": (*PTB, "clusterer=none", "lm=word", "lm.order=5"),
    "Model M, 3-gram": (*PTB, "lm=model_m"),
    "maxent, rich": (*PTB, *RICH),
    "maxent, rich, sentence": (*PTB, *RICH, "lm.recent=sentence"),
    "maxent, sentence": (*PTB, "lm=maxent", "lm.recent=sentence"),
    "maxent, sentence, rank 64": (*PTB, "lm=maxent", "lm.recent=sentence", "lm.rank=64"),
    "maxent, rich, document": (*PTB, *RICH, "lm.recent=document"),
}
MIXTURES = {
    "static mixture": ("+experiment=ptb_maxent", "plots=false", *STATIC),
    "ptb_maxent": ("+experiment=ptb_maxent", "plots=false"),
}
CONTEXTS = ["suffix1@1", "suffix2@1", "suffix3@1", "shape@1", "suffix2@2", "suffix1@1 suffix1@2"]
PATHS = ["word2 class2 word1 class1", "word2 word1 class2 class1"]
ENDING_PATH = "word2 word1 suffix2@2 suffix3@1 suffix2@1 suffix1@1"
ENDINGS = {
    "maxent": {"without": {}, "with": {"class_contexts": CONTEXTS, "word_contexts": CONTEXTS}},
    "factored": {"without": {"paths": PATHS}, "with": {"paths": [*PATHS, ENDING_PATH]}},
}


def rows_of(study: Study, runs: dict[str, tuple[str, ...]], seeds: int = 1) -> list[list[object]]:
    """Each run's mean perplexities and seconds, and the test perplexity of each seed."""
    rows: list[list[object]] = []
    for name, keys in runs.items():
        labels = [f"{name} {seed}" for seed in range(seeds)]
        found = [study.run(label, *keys, f"seed={seed}") for seed, label in enumerate(labels)]
        means = [
            statistics.mean(own[f"{part}_perplexity"] for own in found) for part in ("dev", "test")
        ]
        each = ", ".join(f"{own['test_perplexity']:.1f}" for own in found) if seeds > 1 else None
        seconds = statistics.mean(study.cost(label)["seconds"] for label in labels)
        rows.append([name, *means, each, round(seconds)])
    return rows


def ptb(study: Study) -> None:
    """The table and the plot of all models on the Penn Treebank."""
    from clustlm.core.findings import Plot
    from clustlm.report.plots import draw

    rows = rows_of(study, MIXTURES) + rows_of(study, HEADLINES, 3) + rows_of(study, ABLATION)
    rows.sort(key=lambda row: -row[2])
    study.table("Penn Treebank", ("Model", "Validation", "Test", "By seed", "Seconds"), rows)
    points = {str(row[0]): ((row[4],), (row[2],)) for row in rows}
    title = "Perplexity against training time"
    draw(
        Plot(title, "seconds", "test perplexity", points, log_x=True),
        Path(study.folder, "time.png"),
    )


def corpora(study: Study) -> None:
    """The default maxent model beside the default class + word trigram, with no tuning."""
    texts = {
        "Brown": ("data=brown",),
        "Reuters": ("data=text", f"data.train={study.data}/reuters.txt.bz2", "data.tokenize=prose"),
        "People's Daily": ("data=tagged", f"data.train={study.data}/peoples-daily-199801.txt.gz"),
        "German": ("data=conllu", f"data.train={study.data}/ud/de_gsd/*.conllu.gz"),
    }
    rows = []
    for name, data in texts.items():
        found = study.run(
            name, *data, "lm=maxent", "plots=false", "+lm@compare.plain.lm=class_word"
        )
        other = found["compare"]["plain"]
        ours, (word, both) = (
            found["test_perplexity"],
            (other["perplexity"]["word"], other["test_perplexity"]),
        )
        rows.append(
            (
                name,
                f"{found['vocabulary_size']:,}",
                word,
                both,
                f"{ours:.1f} ({ours / both - 1:+.1%})",
            )
        )
    study.table(
        "Other corpora", ("Text", "Vocabulary", "Word trigram", "Class + word", "maxent"), rows
    )


def endings(study: Study) -> None:
    """What factors gain on two small treebanks. Each row is set against the first of its pair."""
    import clustlm
    from experiments.induction.texts import parts, words_of

    rows = []
    for name, method in product(("German", "Arabic"), ("exchange", "morphological")):
        train, dev, test = map(words_of, parts(name, study.data))
        classes = clustlm.cluster(train, 100, method=method)
        for model, variants in ENDINGS.items():
            fit = partial(clustlm.train, train, classes, method=model, dev=dev)
            models = {label: fit(**keys) for label, keys in variants.items()}
            plain, spelt = clustlm.compare(models, test).values()
            change = "{:+.1%} ({:+.1%} to {:+.1%})".format(spelt.change, *spelt.change_interval)
            rows.append((name, method, model, plain.perplexity, spelt.perplexity, change))
    header = ("Text", "Classes", "`lm`", "Without", "With endings", "Change (95% interval)")
    study.table("Test perplexity", header, rows)


if __name__ == "__main__":
    main("exponential", ptb, corpora, endings)
