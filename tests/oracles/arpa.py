"""Back-off scoring straight from the lines of an ARPA file."""

import re


def parse(text):
    """{n-gram: (log10 probability, log10 back-off)}."""
    table, order = {}, 0
    for line in text.split("\n"):
        fields = re.findall(r"[^ \t\r]+", line)
        if len(fields) == 1 and (section := re.fullmatch(r"\\(\d+)-grams:", fields[0])):
            order = int(section[1])
        elif order and len(fields) > order:
            backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
            table[tuple(fields[1 : order + 1])] = float(fields[0]), backoff
    return table


def log10_probs(table, sentence):
    """Of each word and of </s>. A word that is not listed is <unk>, or has -100."""
    order = max(map(len, table))
    words = ["<s>", *(w if (w,) in table else "<unk>" for w in sentence), "</s>"]

    def log10_prob(ngram):
        if ngram in table:
            return table[ngram][0]
        if len(ngram) == 1:
            return -100.0
        return table.get(ngram[:-1], (0, 0))[1] + log10_prob(ngram[1:])

    return [log10_prob(tuple(words[max(0, i + 1 - order) : i + 1])) for i in range(1, len(words))]
