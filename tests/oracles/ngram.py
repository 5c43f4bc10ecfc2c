"""Interpolated n-gram smoothing with dicts and recursion, after Chen and Goodman (1998)."""

from collections import Counter


class SlowNGram:
    def __init__(self, sentences, order, method, num_words):
        self.order, self.method, self.num_words = order, method, num_words
        raw = Counter()
        for sentence in sentences:
            words = ["<s>", *sentence, "</s>"]
            for end in range(2, len(words) + 1):
                for length in range(1, min(order, end) + 1):
                    raw[tuple(words[end - length : end])] += 1
        self.counts = dict(raw)
        if "kneser_ney" in method:
            for gram in raw:
                if len(gram) < order and gram[0] != "<s>":
                    self.counts[gram] = sum(longer[1:] == gram for longer in raw)

    def discount(self, length, count):
        if self.method == "witten_bell":
            return 0
        n = Counter(c for gram, c in self.counts.items() if len(gram) == length)
        y = n[1] / (n[1] + 2 * n[2]) if n[1] and n[2] else None
        if self.method != "modified_kneser_ney":
            return y or 0.5
        three = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)] if y and n[3] else [0]
        return (three if min(three) > 0 else [0.5, 1.0, 1.5])[min(count, 3) - 1]

    def prob(self, history, word):
        lower = self.prob(history[1:], word) if history else 1 / self.num_words
        after = {gram[-1]: c for gram, c in self.counts.items() if gram[:-1] == history}
        if not after:
            return lower
        kept = {w: c - self.discount(len(history) + 1, c) for w, c in after.items()}
        total = sum(after.values()) + (len(after) if self.method == "witten_bell" else 0)
        return (kept.get(word, 0) + (total - sum(kept.values())) * lower) / total

    def probs(self, sentence):
        words = ("<s>", *sentence, "</s>")
        return [
            self.prob(words[max(0, i - self.order + 1) : i], words[i]) for i in range(1, len(words))
        ]
