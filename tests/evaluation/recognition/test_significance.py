import numpy as np
import pytest
import torch
from scipy import stats

from clustlm.evaluation.recognition.significance import paired_bootstrap, proportions_test
from clustlm.evaluation.recognition.wer import WordErrors


def errors(words, wrong):
    return WordErrors(torch.tensor([[n, e, 0, 0] for n, e in zip(words, wrong, strict=True)]))


def test_the_proportions_test_is_the_chi_square_test_of_two_rates():
    expected = stats.chi2_contingency([[170, 830], [140, 860]], correction=False).pvalue
    assert proportions_test(errors([1000], [170]), errors([1000], [140])) == pytest.approx(expected)


def test_the_bootstrap_interval_is_scipys():
    rng = np.random.default_rng(0)
    words = rng.integers(5, 30, 400)
    before = rng.binomial(words, 0.2)
    after = (before + rng.choice([-1, 0, 1], 400, p=[0.2, 0.65, 0.15])).clip(0)
    theirs = stats.bootstrap(
        (words, after - before),
        lambda n, change, axis: 100 * change.sum(axis) / n.sum(axis),
        paired=True,
        method="percentile",
        random_state=0,
    )
    low, high, p = paired_bootstrap(errors(words, before), errors(words, after), samples=10_000)
    assert (low, high) == pytest.approx(tuple(theirs.confidence_interval), abs=0.03)
    assert p == pytest.approx(2 * (theirs.bootstrap_distribution >= 0).mean(), abs=0.02)


def test_pairing_finds_a_small_steady_gain_that_proportions_miss():
    before, after = errors([20] * 200, [5] * 200), errors([20] * 200, [4] * 20 + [5] * 180)
    assert paired_bootstrap(before, after).p < 0.002
    assert proportions_test(before, after) > 0.5


@pytest.mark.parametrize(("words", "wrong"), [([3, 4], [1, 2]), ([0], [0]), ([1], [5])])
def test_a_system_does_not_differ_from_itself(words, wrong):
    same = errors(words, wrong)
    assert paired_bootstrap(same, same) == (0, 0, 1)
    assert proportions_test(same, same) == 1
