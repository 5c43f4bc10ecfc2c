"""The compiled ARPA parser and the sliced writer, each against its slow twin."""

import gzip
import random

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm.arpa import kernel
from clustlm.arpa.lines import Lines
from clustlm.core.words.kernel import packed, table_of
from clustlm.lm.chains.backoff import to_listed
from tests.support.slabs import tiny_slabs
from tests.support.texts import toy_sentences

TRAIN = toy_sentences(count=20)


@given(
    st.lists(st.text("abcd", min_size=1, max_size=7).map(" ".join), min_size=1, max_size=9),
    st.integers(1, 6),
    st.sampled_from([None, [0, 0, 1], [0, 1]]),
)
def test_the_slices_are_the_whole_list(lines, order, cutoffs):
    model = clustlm.train(lines, order=order, cutoffs=cutoffs)
    with tiny_slabs(6):
        sizes, slices, in_bigram = Lines.of_model(model)
        slices, paired = [*slices], {*filter(in_bigram, range(1, len(model.vocabulary)))}
    expected = to_listed(model.chain)
    words = {word for listed in expected[1:2] for word in listed.symbols.flatten().tolist()}
    assert paired == words - {0, len(model.vocabulary)}
    assert sizes == [len(listed.symbols) for listed in expected]
    for n, listed in enumerate(expected, start=1):
        for name, column in vars(listed).items():
            found = torch.cat([getattr(own, name) for own in slices if own.symbols.shape[1] == n])
            torch.testing.assert_close(found, column, rtol=0, atol=1e-6)


@given(st.lists(st.floats(-120, 120), min_size=1))
def test_numbers_are_written_and_read_as_python_does(values):
    symbols, numbers = np.zeros((len(values), 1), np.int32), np.array(values)
    text = kernel.format_lines(*packed(["é".encode()]), symbols, numbers, numbers)
    rows = [line.split("\t") for line in text.tobytes().decode().splitlines()]
    assert [float(row[0]) for row in rows] == pytest.approx(numbers.clip(-100, 0), abs=5.1e-7)
    assert [float(row[2]) for row in rows] == pytest.approx(numbers.clip(-100, 100), abs=5.1e-7)
    read = np.empty((2, len(rows) + 1))
    size = kernel.parse_lines(
        *table_of(["é".encode()]), text, np.empty((len(rows) + 1, 1), np.int32), read
    )
    assert size == (-1 if max(float(row[2]) for row in rows) >= 100 else len(rows))
    assert size < 0 or read[:, :size].T.tolist() == [[float(a), float(b)] for a, _, b in rows]


@pytest.mark.slow
def test_a_damaged_file_reads_the_same_in_both_parsers(tmp_path, monkeypatch):
    clustlm.export(clustlm.train(TRAIN), path := tmp_path / "lm.arpa.gz")
    whole, dice, outcomes = gzip.decompress(path.read_bytes()), random.Random(0), set()

    def read(block_size):
        for module in ("text.lines", "arpa.reader"):
            monkeypatch.setattr(f"clustlm.{module}.BLOCK_SIZE", block_size)
        try:
            return clustlm.load(path).score(TRAIN)
        except clustlm.ClustlmError as error:
            return str(error)

    for _ in range(120):
        data, at = bytearray(whole), dice.randrange(3000, len(whole) - 20)
        data[at : at + dice.randrange(3)] = dice.choice(
            [b"", b" ", b"\n", b"\t", b"-", b".", b"e-05", b"7", b"x", b"\x0b", b"9" * 30, b"\n\n"]
        )
        path.write_bytes(gzip.compress(data))
        found = read(600)
        assert found == read(1 << 20)
        outcomes.add(type(found))
    assert outcomes == {str, list}
