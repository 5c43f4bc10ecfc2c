"""Hierarchical back-off from tuples of ancestors, with dicts and recursion."""

from collections import Counter, defaultdict
from functools import cache


class SlowHierarchy:
    """`lineage(word)` is its ancestors from the top, then the word."""

    def __init__(self, sentences, order, lineage, num_words, discounts):
        self.order, self.lineage, self.num_words = order, lineage, num_words
        self.discounts, size = discounts, len(lineage("<s>"))
        # A context counts the distinct words at the next whole-word level above it, or else tokens.
        events = defaultdict(list)
        for sentence in sentences:
            for context, word in self.events(sentence):
                for length in range(len(context) + 1):
                    further = context[: (length // size + 1) * size]
                    events[context[:length], word].append((length == len(context), further))
        self.counts = defaultdict(Counter)
        for (context, word), found in events.items():
            distinct = {further for last, further in found if not last}
            self.counts[context][word] = len(distinct) + sum(last for last, _ in found)

    def events(self, sentence):
        words = ["<s>", *sentence, "</s>"]
        for i in range(1, len(words)):
            history = words[max(0, i - self.order + 1) : i]
            yield tuple(s for word in reversed(history) for s in self.lineage(word)), words[i]

    def prob(self, context, word):
        lower = self.prob(context[:-1], word) if context else 1 / self.num_words
        after, level = self.counts.get(context), self.discounts[len(context)]
        if not after:
            return lower
        kept = {w: count - level.by_count[min(count, 3) - 1] for w, count in after.items()}
        total = after.total() + level.strength + level.per_target * len(after)
        return (kept.get(word, 0) + (total - sum(kept.values())) * lower) / total

    def probs(self, sentence):
        return [self.prob(context, word) for context, word in self.events(sentence)]


class SlowBackoff(SlowHierarchy):
    """True back-off over `words`. `least(length)` is the minimum count at a context's length."""

    def __init__(self, sentences, order, lineage, words, discounts, least):
        super().__init__(sentences, order, lineage, len(words), discounts)
        self.words, self.least = words, least
        self.prob = cache(self.prob)

    def prob(self, context, word):
        if not context:
            return super().prob(context, word)
        after, by_count = self.counts.get(context, Counter()), self.discounts[len(context)].by_count
        kept = {
            w: (count - by_count[min(count, 3) - 1]) / after.total()
            for w, count in after.items()
            if count >= self.least(len(context))
        }
        if word in kept:
            return kept[word]
        others = sum(self.prob(context[:-1], w) for w in self.words if w not in kept)
        return (1 - sum(kept.values())) * self.prob(context[:-1], word) / others
