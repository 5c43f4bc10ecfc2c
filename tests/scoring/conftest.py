import pytest

import clustlm
from tests.support.texts import toy_sentences

TRAIN = toy_sentences()


@pytest.fixture(scope="session")
def classes():
    return clustlm.cluster(TRAIN, 6)


@pytest.fixture(scope="session")
def class_word(classes):
    return clustlm.train(TRAIN, classes)


@pytest.fixture(scope="session")
def arpa(tmp_path_factory):
    path = tmp_path_factory.mktemp("arpa") / "lm.arpa"
    clustlm.export(clustlm.train(TRAIN, order=4), path)
    return path
