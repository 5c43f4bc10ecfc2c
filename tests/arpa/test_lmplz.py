"""Our modified Kneser-Ney against KenLM's, on the first 4,000 sentences of Brown."""

import gzip
import shutil
import subprocess

import pytest

import clustlm
from tests.support.hard_words import write_sentences

BY_LMPLZ = {2: 299.3207, 3: 291.2342, 5: 290.6832}
"""By order, the perplexity without unknown words of the next 500 sentences."""


@pytest.fixture(scope="module")
def parts(data_dir):
    with gzip.open(data_dir / "brown-train.txt.gz", "rt") as file:
        sentences = [line.split() for line in file.readlines(1 << 20) if line.strip()]
    return sentences[:4000], sentences[4000:4500]


@pytest.mark.parametrize("order", BY_LMPLZ)
def test_our_perplexity_is_within_a_thousandth(parts, order):
    train, test = parts
    ours = clustlm.train(train, order=order).perplexity(test)
    assert ours == pytest.approx(BY_LMPLZ[order], rel=1e-3)


@pytest.mark.skipif(not shutil.which("lmplz"), reason="lmplz is not on PATH")
@pytest.mark.parametrize("order", BY_LMPLZ)
def test_the_figures_are_those_of_lmplz(parts, order, tmp_path):
    train, arpa = write_sentences(tmp_path / "train", parts[0]), tmp_path / "lm.arpa"
    command = ["lmplz", "-o", str(order), "-S", "100M", "-T", tmp_path]
    subprocess.run([*command, "--text", train, "--arpa", arpa], check=True, capture_output=True)
    assert clustlm.load(arpa).perplexity(parts[1]) == pytest.approx(BY_LMPLZ[order], abs=1e-3)
