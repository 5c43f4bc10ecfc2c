"""A corpus back as words, to compare with what was written."""

from itertools import pairwise

from clustlm.data import sources
from clustlm.data.dataset import read_dataset


def documents_of(corpus):
    """Documents, each a list of sentences as strings."""
    words = [corpus.vocabulary.words[token] for token in corpus.tokens.tolist()]
    offsets = corpus.document_offsets.tolist()
    texts = (" ".join(words[start:end]) for start, end in pairwise(offsets))
    return [[sentence.strip() for sentence in text.split("</s>")[:-1]] for text in texts]


def sentences_of(corpus):
    """Sentences, each a list of words."""
    return [sentence.split() for document in documents_of(corpus) for sentence in document]


def read_all(path, reader=sources.text, **options):
    """A whole file as the training part."""
    return read_dataset(reader(path, **options), hold_out=()).train
