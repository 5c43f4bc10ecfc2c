"""Seeded toy text, with a grammar for word classes to find and topics for documents."""

import random
from itertools import islice

from hypothesis import strategies as st

from clustlm.data import sentences as given
from clustlm.data.dataset import read_dataset
from clustlm.data.named import sotu
from clustlm.data.sources import Sources
from clustlm.text.reading import Reading
from clustlm.text.words.records import Source

SHARED = {
    "DET": ["the", "a", "this", "every"],
    "ADJ": ["old", "small", "red", "quiet", "light", "strange"],
    "PREP": ["in", "near", "under"],
}
TOPICS = [
    {"NOUN": "ship sail harbour wave captain anchor light", "VERB": "sails boards leaves steers"},
    {"NOUN": "cow field barn farmer plough hay leaves", "VERB": "feeds milks ploughs leaves"},
    {"NOUN": "court judge law witness jury case boards", "VERB": "hears judges swears leaves"},
]
PATTERNS = [
    "DET NOUN VERB",
    "DET NOUN VERB DET NOUN",
    "DET ADJ NOUN VERB DET NOUN",
    "DET NOUN VERB PREP DET ADJ NOUN",
    "DET ADJ ADJ NOUN PREP DET NOUN VERB DET NOUN",
]


def toy_documents(count=60, sentences=12, seed=0):
    """Documents of sentences of (word, tag). About one noun in twelve is a rare one."""
    rng = random.Random(seed)

    def word(tag, topic):
        if tag == "NOUN" and rng.random() < 0.08:
            return f"thing{rng.randrange(150)}"
        choices = SHARED.get(tag) or topic[tag].split()
        return rng.choices(choices, [1 / (i + 1) for i in range(len(choices))])[0]

    def document(topic):
        patterns = rng.choices(PATTERNS, k=sentences)
        return [[(word(tag, topic), tag) for tag in pattern.split()] for pattern in patterns]

    return [document(rng.choice(TOPICS)) for _ in range(count)]


def toy_sentences(**sizes):
    return [[word for word, _ in s] for document in toy_documents(**sizes) for s in document]


def toy_text(tagged=False, **sizes):
    def line(sentence):
        return " ".join(f"{word}/{tag}" if tagged else word for word, tag in sentence) + "\n"

    return "\n".join("".join(map(line, document)) for document in toy_documents(**sizes))


def write_toy_text(path, **options):
    path.write_text(toy_text(**options), encoding="utf-8")
    return path


def write_speeches(path, documents, sentences, skip=0):
    """Real text: the first sentences of some of the built-in corpus's later addresses."""
    blocks = islice(sotu().train.blocks(), 150 + skip, 150 + skip + documents)
    path.write_text(
        "".join("\n".join(b.strip().split("\n")[:sentences]) + "\n\n" for b in blocks), "utf-8"
    )
    return path


def toy_dataset(**sizes):
    return read_dataset(
        Sources(Reading("tagged"), Source("toy", lambda: [toy_text(True, **sizes)]))
    )


def corpus_of(sentences):
    """One document, over the vocabulary of its own words."""
    return given.corpus_of([words for words in sentences if words])


def tiny_texts(words="abcdefg", min_sentences=2, max_sentences=14):
    """A Hypothesis strategy: so few words that they repeat, and often follow themselves."""
    sentence = st.lists(st.sampled_from(words), min_size=1, max_size=7)
    return st.lists(sentence, min_size=min_sentences, max_size=max_sentences)
