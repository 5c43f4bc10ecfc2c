"""The keys of the bottom-up clusterers and of the vari-gram."""

from clustlm.config.schema import schema, setting


@schema("clustlm.clustering.merging.brown.brown")
class Brown:
    """Greedy merging by least loss of mutual information."""

    num_classes: int = setting("M, the leaves of the tree.", at_least=1)
    leaves: str = setting(
        "Where the M classes come from: Brown's `window`, or `exchange` at its defaults, "
        "which is faster and better.",
        choices=("window", "exchange"),
    )
