"""A model of phrases, by trying every way to cut a sentence into them."""


def prefix_probability(inner, rules, words, symbols=()):
    """P(a text starts with `words`). `inner(symbols, symbol)` is the model over the symbols, and
    `rules` is a list of (symbol, probability, phrase)."""
    if not words:
        return 1.0
    total = 0.0
    for symbol, prob, phrase in rules:
        size = min(len(phrase), len(words))
        if list(phrase[:size]) == list(words[:size]):
            rest = prefix_probability(inner, rules, words[size:], (*symbols, symbol))
            total += inner(symbols, symbol) * prob * rest
    return total
