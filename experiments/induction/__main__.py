"""Remake the tables of README.md: `python -m experiments.induction [PART ...]`."""

import random
from collections import Counter
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

import clustlm
from clustlm.data.sentences import lines_of
from experiments.induction import tools
from experiments.induction.texts import NAMES, Tagged, parts, words_of
from experiments.tables import Study, main

SEEDS, LABELLED_SENTENCES = (0, 1, 2), 200
OURS = ("exchange", "morphological")


def tagger_accuracy(classes: Mapping[str, Any], train: Tagged, test: Tagged) -> float:
    """A linear tagger that learns from few sentences, by the word and three words' classes."""
    from sklearn.feature_extraction import DictVectorizer
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer
    from sklearn.svm import LinearSVC

    def examples(text: Tagged) -> Iterator[tuple[dict[str, str], str]]:
        for line in text:
            labels = ["<s>", *(str(classes.get(word)) for word, _ in line), "</s>"]
            for at, (word, tag) in enumerate(line):
                near = dict(zip(("before", "class", "after"), labels[at : at + 3], strict=True))
                yield {"word": word, **(near if classes else {})}, tag

    def small_indices(table: Any) -> Any:
        table.indices, table.indptr = table.indices.astype("i4"), table.indptr.astype("i4")
        return table

    tagger = make_pipeline(
        DictVectorizer(), FunctionTransformer(small_indices), LinearSVC(C=0.3, random_state=0)
    )
    labelled = train[:: len(train) // LABELLED_SENTENCES][:LABELLED_SENTENCES]
    tagger.fit(*map(list, zip(*examples(labelled), strict=True)))
    return tagger.score(*map(list, zip(*examples(test), strict=True)))


def _judged(classes: Mapping[str, Any], train: Tagged, dev: Tagged, test: Tagged) -> list[float]:
    model = clustlm.train(words_of(train), classes, dev=words_of(dev))
    agreement = model.components[0].emission.partition.agreement(train)
    shares = agreement.many_to_one, agreement.v_measure, tagger_accuracy(classes, train, test)
    return [model.perplexity(words_of(test)), *(100 * share for share in shares)]


def _table(study: Study, size: int, peers: list[str]) -> None:
    rows = []
    for name in NAMES:
        train, _, test = texts = parts(name, study.data)
        words = words_of(train)
        plain = clustlm.train(words).perplexity(words_of(test))
        rows.append((name, "no classes", plain, None, None, 100 * tagger_accuracy({}, train, test)))
        for tool in peers:
            rows.append((name, tool, *_judged(tools.classes_of(tool, words, size), *texts)))
        for method in OURS:
            found = (clustlm.cluster(words, size, method=method, seed=seed) for seed in SEEDS)
            columns = zip(*(_judged(classes, *texts) for classes in found), strict=True)
            cells = (f"{fmean(c):.1f} ± {(max(c) - min(c)) / 2:.1f}" for c in columns)
            rows.append((name, f"`{method}`", *cells))
    header = ("Text", "Classes", "Test perplexity", "Many-to-one %", "V-measure %", "Tagger %")
    study.table(f"{size} classes", header, rows)


def few(study: Study) -> None:
    """45 classes, beside the other tools."""
    _table(study, 45, tools.AVAILABLE)


def many(study: Study) -> None:
    """350 classes."""
    _table(study, 350, [])


def unseen(study: Study) -> None:
    """The tag accuracy on test words that training never met, if a class stands for a tag."""
    rows = []
    for name in NAMES:
        train, _, test = parts(name, study.data)
        for method in OURS:
            classes = clustlm.cluster(words_of(train), 45, method=method)
            # A class stands for the commonest tag of its words, each word and tag counted once.
            votes = Counter((classes[w], tag) for w, tag in {pair for s in train for pair in s})
            tag_of = {
                number: tag for (number, tag), _ in sorted(votes.items(), key=lambda v: v[::-1])
            }
            new = [(w, tag, line) for line in test for w, tag in line if w not in classes]
            sample = new[:: len(new) // 500 + 1]
            found = (
                (tag, classes[w], classes.guess(w), classes.guess(w, words_of([line])))
                for w, tag, line in sample
            )
            hits = ([tag_of[number] == tag for number in numbers] for tag, *numbers in found)
            shares = [100 * fmean(column) for column in zip(*hits, strict=True)]
            rows.append((name, f"`{method}`", 100 * len(new) / sum(map(len, test)), *shares))
    header = ("Text", "Classes", "Unseen %", "Class of `<unk>`", "`guess`", "With its sentence")
    study.table("Unseen words", header, rows)


def others(study: Study) -> None:
    """Texts on which spelling should matter little, at 350 classes."""
    from tokenizers import ByteLevelBPETokenizer

    brown = clustlm.read(study.data / "brown-train.txt.gz").train
    lines = [*map(" ".join, lines_of(brown))]
    pieces = ByteLevelBPETokenizer()
    pieces.train_from_iterator(lines, 8000, show_progress=False)
    numbers = {
        word: str(n)
        for n, word in enumerate(
            random.Random(0).sample(brown.vocabulary.words, len(brown.vocabulary))
        )
    }
    made = {
        "Brown in 8,000 pieces": (" ".join(found.tokens) for found in pieces.encode_batch(lines)),
        "Brown with words as numbers": (
            " ".join(map(numbers.__getitem__, s)) for s in lines_of(brown)
        ),
    }
    texts = {
        "Penn Treebank": ("data=ptb",),
        "People's Daily": ("data=tagged", f"data.train={study.data}/peoples-daily-199801.txt.gz"),
        "Gutenberg, 10M words": (f"data.train={study.data}/gutenberg/part-1.txt.bz2",),
    }
    for name, text in made.items():
        path = study.place(name).with_suffix(".txt")
        path.write_text("\n".join(text) + "\n", encoding="utf-8")
        texts[name] = (f"data.train={path}",)
    rows = []
    for name, keys in texts.items():
        runs = [
            study.run(
                f"{name} {method}", *keys, f"clusterer={method}", "lm=class_word", "plots=false"
            )
            for method in OURS
        ]
        seconds = [run["clustering"]["seconds"] for run in runs]
        rows.append(
            (name, *(run["test_perplexity"] for run in runs), f"{seconds[1] / seconds[0]:.2f}")
        )
    study.table("Other texts", ("Text", "`exchange`", "`morphological`", "Ratio of times"), rows)


if __name__ == "__main__":
    main("induction", few, many, unseen, others)
