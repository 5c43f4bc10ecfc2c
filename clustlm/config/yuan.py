"""The keys of the bottom-up clusterers and of the vari-gram."""

from clustlm.config.schema import schema, setting
from clustlm.config.wang_vergyri import Tuned


@schema("clustlm.clustering.merging.brown.brown")
class Brown:
    """Greedy merging by least loss of mutual information."""

    num_classes: int = setting("M, the leaves of the tree.", at_least=1)
    leaves: str = setting(
        "Where the M classes come from: Brown's `window`, or `exchange`, "
        "which is faster and better.",
        choices=("window", "exchange"),
    )
    anneal_sweeps: int = setting(
        "With `leaves=exchange`, its noisy sweeps: more are slower and better.", at_least=0
    )


@schema("clustlm.clustering.merging.similarity.similarity_classes")
class Similarity:
    """Bottom-up merging by similarity of mutual information."""

    num_classes: int = setting("Merging stops at this many classes.", at_least=1)
    threshold: float | None = setting(
        "It stops earlier if no two classes are this similar. "
        "With `num_classes=1`, the threshold alone decides.",
        at_least=0,
        at_most=1,
    )
    max_words: int | None = setting(
        "The commonest words, which are merged; each other word then joins its most similar "
        "class. By default twice `num_classes`, and at least 1,000.",
        at_least=1,
    )
    side: str = setting("Which neighbours are compared.", choices=("left", "right", "both"))


@schema("clustlm.lm.varigram.varigram_model")
class VariGram(Tuned):
    """A class n-gram with histories of varying length."""

    order: int | None = setting(  # type: ignore[assignment]
        "The longest n-gram; by default there is no limit.", at_least=1, at_most=64
    )
    threshold: float | None = setting(
        "Histories whose Eq. 7 is below this are pruned. By default it is tuned on held-out text.",
        at_least=0,
    )
    max_parameters: int | None = setting(
        "Raise the threshold until the tree has at most this many histories and class n-grams.",
        at_least=1,
    )
