"""The notation for contexts, and the clusterings that it names.

`w` is a word, a number K is the word's class in a clustering into K classes, and `@d` means d words
back. So `300@1 w@1 40@2` is the last word's class among 300, then that word, then the class among
40 of the word before. A range such as `w@3-10` is a bag: any one of those words, wherever it
stands. A model may give more maps a name, as in `suffix3@1`: see `factors.py`.
"""

from weakref import WeakKeyDictionary

from clustlm.clustering.exchange.words import exchange
from clustlm.core import Partition
from clustlm.counts.bigrams import Bigrams
from clustlm.lm.chains.features import Feature
from clustlm.lm.fitting.refit import tuned

ANNEAL_SWEEPS = 18

_MADE: WeakKeyDictionary[Bigrams, dict[tuple[int, int], Partition]] = WeakKeyDictionary()
"""Each text's clusterings by size and seed, cached so that the parts of a mixture share them."""


class Clusterings:
    """Makes each clustering once, when a context first names it."""

    def __init__(self, bigrams: Bigrams, seed: int) -> None:
        self.bigrams, self.seed = bigrams, seed
        self.named: dict[str, Partition | None] = {"w": None}

    def __getitem__(self, name: str) -> Partition | None:
        if name not in self.named:
            self.named[name] = self._cluster(int(name))
        return self.named[name]

    def of_size(self, size: int) -> Partition:
        """The clustering into `size` classes, or into fewer if the text has too few words."""
        return self[str(size)] or self._cluster(size)

    def templates(self, context: str) -> list[tuple[Feature, ...]]:
        """The features of a context. A bag gives one tuple of them for each distance."""
        items = [item.split("@") for item in context.split()]
        spans = [[*map(int, span.split("-"))] for _, span in items]
        shifts = range(max((span[-1] - span[0] + 1 for span in spans), default=1))
        return [
            tuple(
                Feature(min(span[0] + shift, span[-1]), self[name])
                for (name, _), span in zip(items, spans, strict=True)
            )
            for shift in shifts
        ]

    def _cluster(self, size: int) -> Partition:
        vocabulary, made = self.bigrams.vocabulary, _MADE.setdefault(self.bigrams, {})
        classes, seed = max(1, min(size, vocabulary.num_seen // 2)), self.seed + size

        def cluster() -> Partition:
            if (size, seed) not in made:
                keys = {"num_classes": classes, "anneal_sweeps": ANNEAL_SWEEPS}
                made[size, seed] = exchange(self.bigrams, seed=seed, **keys).partition
            return made[size, seed]

        found = tuned(("classes", size), cluster)
        # A refit must keep the classes and their numbers, since tuned weights belong to them.
        return Partition(vocabulary, found.class_of[found.vocabulary.encode(vocabulary.words)])
