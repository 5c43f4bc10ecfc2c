"""Words that look like a number, a marker or markup, and text made of them."""

import random

HARD_WORDS = [
    *("7", "0", "1", "010", "-99", "0.5", "1e3", "nan", "inf", "a/b", "/", "#", "#x", ";", ":"),
    *(",", "1,000", "2:a,", "$", "\\data\\", "\\end\\", "\\1-grams:", "\\", "ngram", "1=2"),
    *("CLASS-1", "word", "class", "<script>", "|", "$x$", "${oc.env:HOME}", '"', "'", "<S>"),
    *("café", "語", "كلمة", "x" * 10_000),
]


def hard_sentences(count=150, seed=0):
    """Every hard word occurs, the first ones most often."""
    rng = random.Random(seed)
    weights = [1 / (rank + 2) for rank in range(len(HARD_WORDS))]
    drawn = [rng.choices(HARD_WORDS, weights, k=rng.randint(1, 7)) for _ in range(count)]
    return [HARD_WORDS, *drawn]


def write_sentences(path, sentences):
    path.write_text("".join(" ".join(words) + "\n" for words in sentences), encoding="utf-8")
    return path
