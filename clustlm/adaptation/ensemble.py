"""The strongest count-based model here: the static ensemble, with caches under the same gate.

Contexts are written as in `lm/ensemble.py`.
"""

from clustlm.adaptation.cache import make_cache
from clustlm.adaptation.cached_classes import CachedClasses, CacheSignal
from clustlm.core import Corpus, Partition, Progress, Step, silent
from clustlm.counts.bigrams import Bigrams
from clustlm.lm.ensemble import Ensemble, Views, check_ensemble
from clustlm.lm.gated import gate
from clustlm.lm.ngram import check_ngram
from clustlm.methods.build import method
from clustlm.methods.models import Ensembled

WORD_CACHES = (("", 0.98), ("w@1", 0.99), ("w@1", 0.9995), ("w@1 w@2", 0.999), ("100@1", 0.998))
"""The context and the decay of each word cache."""
CLASS_CACHES = (
    ("20 | 100@1 40@2 w@1 300@2 20@3 w@2", 0.995, 1.0),
    ("40 | 300@1 40@2 w@1 300@2 40@3 w@2", 0.98, 1.0),
    ("100 | 300@1 w@1 40@2 300@2 w@2 100@3 w@3", 0.995, 3.0),
    ("300 | 100@1 w@1 100@2 w@2 w@3", 0.998, 3.0),
)
"""For each `CachedClasses`: the view that predicts the class, then its cache's decay and θ."""


@method(check_ensemble, check_ngram)
def ensemble_model(
    train: Corpus,
    dev: Corpus,
    bigrams: Bigrams,
    partition: Partition | None = None,
    *,
    keys: Ensembled,
    seed: int = 0,
    progress: Progress = silent,
) -> Ensemble:
    """The word n-gram and the views of `parts`, with all discounts and weights tuned on `dev`.

    It makes its own classes. A given `partition` adds its class n-gram to the part `classes`.
    """
    views, vocabulary = Views(train, dev, bigrams, keys, seed), train.vocabulary
    cached = CLASS_CACHES if "class_caches" in keys.parts else ()
    needed = [*views.static, *(view for view, _, _ in cached)]
    for done, view in enumerate(needed, start=1):
        views.model(view)
        progress(Step(done, {}, len(needed), "ensemble"))
    static = views.static_model(partition)
    stages = [static.components[0], static]

    caches = [
        make_cache(f"cache | {context}", vocabulary, views.features(context), decay=decay)
        for context, decay in (WORD_CACHES if "word_caches" in keys.parts else ())
    ]
    by_class = [
        CachedClasses(
            f"cached {view}",
            vocabulary,
            views.model(view),
            make_cache("cache", vocabulary, decay=decay),
            strength,
        )
        for view, decay, strength in cached
    ]
    if caches or by_class:
        signals = [*static.signals, *map(CacheSignal, caches)] if keys.gated else []
        stages.append(gate("adaptive", [*static.components, *caches, *by_class], signals, dev))
    return Ensemble("ensemble", vocabulary, tuple(stages))
