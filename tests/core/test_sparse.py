from collections import Counter

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.core.sparse import dense_ids, expand, lookup, sort_keys, tally

keys = st.lists(st.one_of(st.integers(0, 6), st.integers(2**62, 2**62 + 2)))
small_keys = st.lists(st.integers(0, 6))


def tensor(values):
    return torch.tensor(values, dtype=torch.long)


@given(st.one_of(keys, small_keys))
def test_sorting_tallying_and_numbering(values):
    ordered, order = sort_keys(tensor(values))
    assert ordered.tolist() == sorted(values)
    assert order.tolist() == sorted(range(len(values)), key=values.__getitem__)
    distinct, counts = tally(tensor(values))
    assert list(zip(distinct.tolist(), counts.tolist(), strict=True)) == sorted(
        Counter(values).items()
    )
    sums = tally(tensor(values), torch.arange(len(values)))[1].tolist()
    assert sums == [sum(i for i, v in enumerate(values) if v == key) for key in distinct.tolist()]
    assert distinct[dense_ids(tensor(values))[1]].tolist() == values


@given(small_keys, st.lists(st.integers(-2, 8)))
def test_lookup(table, queries):
    table = sorted(set(table))
    expected = [table.index(query) if query in table else -1 for query in queries]
    assert lookup(tensor(table), tensor(queries)).tolist() == expected


@pytest.mark.parametrize("size", [70_000, 400_000], ids=["by sorting", "directly"])
def test_lookup_in_a_large_table(size):
    queries = torch.randint(-900, 300_900, (size,), generator=torch.Generator().manual_seed(0))
    queries[:4] = torch.tensor([-1, 0, 299_997, 299_998])
    inside = (queries >= 0) & (queries < 300_000)
    expected = torch.where((queries % 3 == 0) & inside, queries // 3, -1)
    assert torch.equal(lookup(torch.arange(0, 300_000, 3), queries), expected)


def test_expand():
    rows, indices = expand(tensor([4, 9, 0]), tensor([6, 9, 1]))
    assert (rows.tolist(), indices.tolist()) == ([0, 0, 2], [4, 5, 0])
