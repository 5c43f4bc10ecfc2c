import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.clustering.lbg.distances import Distances
from clustlm.clustering.lbg.profiles import context_profiles
from tests.oracles.lbg import slow_distance, slow_mean, slow_profiles
from tests.support.texts import corpus_of, tiny_texts


@pytest.mark.parametrize("smoothed", [False, True])
@given(text=tiny_texts(), distance=st.integers(1, 3), nodes=st.integers(1, 2), data=st.data())
def test_distances_to_centroids_equal_direct_loops(text, distance, nodes, smoothed, data):
    corpus = corpus_of(text)
    words = corpus.vocabulary.words
    rows = range(1, len(words) - 1)  # without the boundary and <unk>
    node_of = [i % nodes for i in range(len(rows))]
    child_of = [data.draw(st.integers(0, 2)) for _ in rows]
    weights = [data.draw(st.sampled_from([1.0, 2.5])) for _ in rows]

    profiles = context_profiles(
        corpus, corpus.tokens, len(words), distance=distance, smoothed=smoothed
    ).select(torch.tensor(rows))
    distances = Distances(profiles, torch.tensor(weights).double(), torch.tensor(node_of), 3, 0.2)
    found = distances.to_centroids(torch.tensor(child_of))

    vectors = slow_profiles(text, words, distance, smoothed)

    def mean(members):
        return slow_mean([vectors[words[i + 1]] for i in members], [weights[i] for i in members])

    for i, node in enumerate(node_of):
        siblings = [j for j, other in enumerate(node_of) if other == node]
        for child in {child_of[j] for j in siblings}:
            centroid = mean([j for j in siblings if child_of[j] == child])
            expected = slow_distance(vectors[words[i + 1]], centroid, mean(siblings), 0.2)
            assert float(found[i, child]) == pytest.approx(expected, abs=1e-9)
