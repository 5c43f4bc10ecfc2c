"""The keys of the semantic clusterer and of the adaptive models."""

from typing import Any

from clustlm.config.kneser_ney import WordSearch
from clustlm.config.schema import schema, setting

_PIECES = "Cluster with longer training documents cut into pieces of about this many words."


@schema("clustlm.clustering.semantic.semantic_classes")
class Semantic(WordSearch):
    """Words by the documents in which they occur."""

    num_classes: int = setting("M, without the sentence boundary's class.", at_least=1)
    piece_length: int | None = setting(_PIECES, at_least=1)


@schema("clustlm.adaptation.methods.adapt")
class Adaptation:
    """Every adaptive model. They share their keys, so that one sweep can cover them all."""

    method: str = setting("Set by the option.", choices=("cache", "ali", "mde", "combined"))
    num_classes: int = setting("Semantic classes; not used by `cache`.", at_least=1)
    num_domains: int = setting("Domains; not used by `cache`.", at_least=1)
    domain_order: int = setting(
        "n of the domain n-grams in `ali` and `combined`.", at_least=1, at_most=64
    )
    piece_length: int | None = setting(_PIECES, at_least=1)
    decay: float | None = setting(
        "What each later token leaves of a count in the caches; by default tuned on held-out text.",
        above=0,
        at_most=1,
    )
    window: int | None = setting("The caches hold only this many of the last tokens.", at_least=1)
    exponent: float | None = setting(
        "Damps the factor α of `mde` and `combined`; 1 in the paper, by default tuned on "
        "held-out text.",
        at_least=0,
        at_most=2,
    )
    interval: int = setting(
        "The weights and α are made afresh every so many tokens; 1 in the paper.", at_least=1
    )
    em_window: int | None = setting(
        "The weights are estimated on this many of the last tokens. null is the whole document, "
        "as in the paper, at a cost that grows with the square of its length.",
        at_least=1,
    )
    em_steps: int = setting("EM steps for each estimate; 0 keeps the held-out weights.", at_least=0)
    all_rows: bool = setting("Also score the other rows of the paper's tables.")
    text: Any = setting(
        "Plain text to adapt to in place of the document so far, such as a first pass. With as "
        "many documents as the test text, each serves its own.",
        path=True,
    )
