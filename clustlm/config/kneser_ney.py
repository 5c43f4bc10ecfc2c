"""The keys of the exchange clusterers, the n-gram models and perplexity."""

from dataclasses import dataclass
from typing import Any

from clustlm.config.schema import schema, setting


@dataclass
class Search:
    """Every clusterer on the exchange engine."""

    anneal_sweeps: int = setting(
        "Noisy sweeps before the greedy ones: more are slower and better.", at_least=0
    )
    tolerance: float = setting(
        "Stop when a greedy sweep lowers the perplexity by less than this share; "
        "0 runs to an exact local optimum.",
        at_least=0,
        below=1,
    )
    max_sweeps: int | None = setting("The most greedy sweeps.", at_least=1)
    engine: str = setting(
        "`auto` is `fused` on a CPU and `torch` on CUDA.", choices=("auto", "torch", "fused")
    )


@dataclass
class WordSearch(Search):
    """Exchange on word bigrams."""

    start: str = setting(
        "The first classes: one for all, the commonest words alone, three by spelling, random, "
        "the tags, or a file of classes.",
        choices=("one", "frequent", "spelling", "random", "tags"),
        path=True,
    )
    min_count: int = setting("Rarer words stay in their first class.", at_least=1)


@schema("clustlm.clustering.exchange.words.exchange")
class Exchange(WordSearch):
    """Maximum likelihood."""

    num_classes: int = setting("M, without the sentence boundary's class.", at_least=1)
    criterion: Any = setting("A `_target_` of your own in place of maximum likelihood.")


@schema("clustlm.clustering.exchange.words.leaving_one_out")
class LeavingOneOut(WordSearch):
    """Leaving-one-out."""

    num_classes: int | None = setting("An upper limit on the number that it finds.", at_least=1)
    discount: float = setting("b in Eq. 10.", above=0, below=1)


@schema(
    "clustlm.lm.ngram.word_model",
    "clustlm.lm.ngram.class_model",
    "clustlm.lm.class_word.class_word_model",
    "clustlm.lm.class_word.class_word_pos_model",
)
class NGram:
    """Every n-gram model."""

    order: int = setting("n: the predicted word and those before it.", at_least=1, at_most=64)
    smoothing: str = setting(
        "All are interpolated.",
        choices=("absolute", "kneser_ney", "modified_kneser_ney", "witten_bell"),
    )


@schema("clustlm.evaluation.perplexity.evaluate_perplexity")
class NoKeys:
    """An option with nothing to set."""
