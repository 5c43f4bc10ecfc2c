from functools import cache

import pytest

from clustlm.adaptation.methods import adapt
from clustlm.lm.models.ngram import word_model

SMALL = {"num_classes": 5, "num_domains": 3}


@pytest.fixture(scope="session")
def adapted(toy):
    """The toy text's word trigram, adapted by a method."""

    @cache
    def build(method, **settings):
        return adapt(word_model(toy.train), toy.train, toy.dev, method=method, **SMALL, **settings)

    return build
