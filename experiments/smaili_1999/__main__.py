"""Remake Figures 1 and 2 and Table 1, on Brown and on the French UD treebanks."""

from typing import Any

from clustlm.data import named, sources
from clustlm.data.dataset import read_dataset
from clustlm.data.word_list import WordList
from experiments.smaili_1999 import equal_time
from experiments.tables import Study, main

CORPORA = ("Brown", "French")
MAX_WORDS = 20_000
CAPPED = f"data.max_words={MAX_WORDS}"
FRENCH = {
    "train": ("fr_sequoia/fr_sequoia-ud-train", "fr_gsd/fr_gsd-ud-dev"),
    "dev": ("fr_sequoia/fr_sequoia-ud-dev",),
    "test": ("fr_sequoia/fr_sequoia-ud-test", "fr_gsd/fr_gsd-ud-test"),
}
TABLE_1 = {
    "recognised": ("Recognised words", 8100, 9092),
    "rank_1": ("Words at rank 1", 1650, 1303),
    "ranks_1_to_5": ("Words at ranks 1 to 5", 3446, 4601),
    "mean_rank": ("Mean rank", None, None),
    "perplexity": ("Perplexity of the bets", None, None),
    "test_perplexity": ("Perplexity of the test text", 1650, 1225),
    "class": ("The same, class trigram alone", None, None),
    "word": ("The same, word trigram alone", None, None),
    "classes": ("Classes", 200, 200),
}
FROM_MANUAL = (
    "clusterer=metropolis",
    "clusterer.start=hardened",
    "clusterer.num_classes=null",
    "clusterer.greedy_end=false",
)
VARIANTS = {
    "Manual, commonest tag": ("clusterer=tags",),
    "Manual, hardened": ("clusterer=tags", "clusterer.harden=true"),
    "Manual, summed over labellings": ("clusterer=tags", "lm=hmm"),
    "Annealed from manual, `min_count=1`": FROM_MANUAL,
    "Annealed from manual, T0 = 0.3, `equilibrium=rate`": (
        *FROM_MANUAL,
        "clusterer.min_count=5",
        "clusterer.temperature=0.3",
        "clusterer.equilibrium=rate",
    ),
}


def figures(study: Study) -> None:
    """Where the curves of Figures 1 and 2 end. Each run's report draws them."""
    for corpus in CORPORA:
        first = _run(study, corpus, "annealing", "+experiment=smaili_annealing")
        runs = {
            "Annealed from random": first,
            "Annealed from random, more classes": first["compare"]["1000 classes"],
            "Annealed from manual": first["compare"]["from manual classes"],
        }
        for name, keys in VARIANTS.items():
            bigram = () if "lm=hmm" in keys else ("lm=class", "lm.order=2")
            runs[name] = _run(study, corpus, name, CAPPED, *bigram, *keys)
        study.table(
            f"Figures 1 and 2, {corpus}: the class bigram over {first['vocabulary_size']:,} words",
            ("Classes", "M", "Training", "Held-out", "Test"),
            [
                (
                    name,
                    *(
                        None if "hmm" in m["perplexity"] else m["clustering"][key]
                        for key in ("classes", "train_perplexity")
                    ),
                    m["dev_perplexity"],
                    m["test_perplexity"],
                )
                for name, m in runs.items()
            ],
        )


def shannon(study: Study) -> None:
    """Table 1."""
    for corpus in CORPORA:
        automatic = _run(study, corpus, "shannon", "+experiment=smaili_shannon")
        keys = (*FROM_MANUAL, "clusterer.min_count=20", "evaluation=shannon", CAPPED)
        runs = {
            "Manual": automatic["compare"]["manual"],
            "Hardened": automatic["compare"]["hardened"],
            "Automatic": automatic,
            "Automatic, `min_count=20`": _run(study, corpus, "shannon 20", *keys),
        }
        columns = [m | m["perplexity"] | m["clustering"] | m["shannon"] for m in runs.values()]
        study.table(
            f"Table 1, {corpus}: {automatic['shannon']['sentences']:,} truncated sentences",
            ("", "Paper, manual", "Paper, automatic", *runs),
            [(*paper, *(column[key] for column in columns)) for key, paper in TABLE_1.items()],
        )


def searches(study: Study) -> None:
    """Table 1's automatic column under three kinds of search."""
    for corpus in CORPORA:
        files = named.brown() if corpus == "Brown" else sources.conllu(**_french(study))
        data = read_dataset(files, WordList(max_words=MAX_WORDS))
        study.table(f"Equal time, {corpus}", equal_time.HEADER, equal_time.rows(data))


def _french(study: Study) -> dict[str, list[str]]:
    return {
        part: [f"{study.data}/ud/{name}.conllu.gz" for name in names]
        for part, names in FRENCH.items()
    }


def _run(study: Study, corpus: str, name: str, *keys: str) -> dict[str, Any]:
    french = ["data=conllu", *(f"data.{part}={files}" for part, files in _french(study).items())]
    return study.run(f"{corpus} {name}", *(["data=brown"] if corpus == "Brown" else french), *keys)


main("smaili_1999", figures, shannon, searches)
