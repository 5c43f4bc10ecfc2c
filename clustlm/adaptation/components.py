"""The components of Kneser and Peters (1997), Section 5, each made when it is first needed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from clustlm.clustering.domains import Domains, cluster_documents
from clustlm.clustering.semantic import semantic_classes
from clustlm.core import Clustering, Corpus, Findings, Partition, Progress
from clustlm.lm.caches.cache import Cache, make_cache
from clustlm.lm.chains.features import last_words
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.ngram import estimate_ngram
from clustlm.methods.adaptations import Adaptation

DOMAIN = "domain_"
"""A domain model's name is this prefix and its number."""


@dataclass(frozen=True, eq=False)
class Components:
    """The components that all mixtures of a run share, so that each scores a text only once."""

    train: Corpus
    decay: float
    keys: Adaptation
    seed: int
    progress: Progress

    @cached_property
    def caches(self) -> tuple[Cache, Cache]:
        """The unigram cache and the bigram cache."""
        return self._cache("unigram_cache"), self._cache("bigram_cache", order=2)

    @cached_property
    def unigram(self) -> LanguageModel:
        """P_static(w)."""
        return estimate_ngram("unigram", self.train, ())

    @cached_property
    def semantic_cache(self) -> Cache:
        """Eq. 1, with P_adap(S) from relative frequencies."""
        return self._cache("semantic_cache", classes=self._classes.partition)

    @cached_property
    def domain_unigrams(self) -> list[LanguageModel]:
        """A unigram of each domain's documents."""
        return self._domain_models(1)

    @cached_property
    def domain_ngrams(self) -> list[LanguageModel]:
        """An n-gram of each domain's documents."""
        return self._domain_models(self.keys.domain_order)

    def findings(self) -> Findings:
        """The classes and the domains: their tables, files and criteria."""
        classes, domains = self._classes.findings, self._domains.findings
        pairs = self._classes.partition.to_dict().items()
        listed = {"semantic_classes.tsv": "".join(f"{word}\t{number}\n" for word, number in pairs)}
        metrics = {"semantic_classes": classes.metrics, "domains": domains.metrics}
        return Findings(metrics, classes.tables + domains.tables, files=listed | domains.files)

    @cached_property
    def _classes(self) -> Clustering:
        return self._cluster(semantic_classes, num_classes=self.keys.num_classes)

    @cached_property
    def _domains(self) -> Domains:
        return self._cluster(cluster_documents, num_domains=self.keys.num_domains)

    def _cluster(self, method: Any, **keys: Any) -> Any:
        keys["piece_length"] = self.keys.piece_length
        return method(self.train, seed=self.seed, progress=self.progress, **keys)

    def _cache(self, name: str, order: int = 1, classes: Partition | None = None) -> Cache:
        vocabulary, features, window = self.train.vocabulary, last_words(order), self.keys.window
        return make_cache(name, vocabulary, features, classes, decay=self.decay, window=window)

    def _domain_models(self, order: int) -> list[LanguageModel]:
        return [
            estimate_ngram(f"{DOMAIN}{number}", self._domains.text(number), last_words(order))
            for number in range(1, self.keys.num_domains + 1)
        ]
