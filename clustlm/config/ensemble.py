"""The keys of the ensemble."""

from clustlm.config.kneser_ney import NGram
from clustlm.config.schema import schema, setting


@schema("clustlm.adaptation.ensemble.ensemble_model")
class Ensemble(NGram):
    """Many models and caches under one gate."""

    parts: list[str] = setting(
        "What to mix with the word n-gram. Without the two caches the model is static.",
        choices=("hierarchical", "classes", "skips", "word_caches", "class_caches"),
    )
    gated: bool = setting("Let the mixture's weights depend on the history.")
