"""Slabs, and the tables in files behind them, against Python's own sorting and counting."""

from collections import Counter

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.core.device import CPU
from clustlm.core.paging import is_paged
from clustlm.core.scratch import Scratch
from clustlm.core.sparse import lookup, ranks, sort_keys, take
from clustlm.counts.ngrams import NGramCounts
from clustlm.counts.slabs import Slabs
from tests.support.slabs import tiny_slabs

KEYS = st.lists(st.tuples(*[st.sampled_from([-1, 0, 0, 0, 1, 5])] * 3), min_size=1, max_size=80)


def in_a_file(values):
    column = Scratch(CPU, 0).column(torch.long)
    for part in torch.tensor(values).split(3):
        column.append(part)
    table = column.finish()
    assert is_paged(table)
    return table


@given(KEYS, st.integers(2, 9), st.lists(st.integers(0, 9), min_size=6, max_size=6), st.booleans())
def test_slabs_fit_and_come_in_order_whatever_the_totals_claim(keys, rows, totals, on_disk):
    numbered = [[*key, number] for number, key in enumerate(keys)]
    batches = torch.tensor(numbered, dtype=torch.int32).split(7)
    with tiny_slabs(rows, on_disk=on_disk):
        slabs = [s.tolist() for s in Slabs(rows, CPU, 2).cut(batches, torch.tensor(totals), 3)]
    assert all(0 < len(slab) <= rows for slab in slabs)
    by_key = (sorted(slab, key=lambda row: row[:3]) for slab in slabs)
    assert [row for slab in by_key for row in slab] == sorted(numbered)


@given(KEYS, st.sets(st.integers(0, 5)))
def test_kept_counts_are_distinct_and_can_be_read_by_their_newest_word(keys, words):
    events = [([*part.T], None) for part in torch.tensor(keys).split(5)]

    def listed(batches):
        pairs = (zip(torch.stack(c, 1).tolist(), n.tolist(), strict=True) for c, n in batches)
        return [(tuple(key), count) for batch in pairs for key, count in batch]

    expected = sorted(Counter(keys).items())
    with tiny_slabs(4):
        counts = NGramCounts.of(events, 3, torch.full((6,), 20))
        assert listed(counts.events(3)) == expected
        chosen = listed(counts.after(torch.tensor([*words], dtype=torch.long), 3))
    assert chosen == [(key, count) for key, count in expected if key[0] in words]


@given(st.sets(st.integers(0, 60), min_size=1), st.lists(st.integers(-1, 70), min_size=1))
def test_a_table_in_a_file_is_searched_as_one_in_memory(keys, queries):
    keys, asked = sorted(keys), torch.tensor(queries)
    with tiny_slabs(3):
        table = in_a_file(keys)
        found = lookup(table, asked)
        assert found.tolist() == [keys.index(query) if query in keys else -1 for query in queries]
        assert take(table, found, -7).tolist() == [q if q in keys else -7 for q in queries]
        below = [sum(key < query for key in keys) for query in sorted(queries)]
        assert ranks(table, asked.sort().values).tolist() == below


@pytest.mark.parametrize("size", [5, 9000])
def test_keys_too_wide_to_carry_their_index_are_sorted_stably(size):
    keys = torch.randint(4, (2, size), generator=torch.Generator().manual_seed(0))
    keys = keys[0] << 61 | keys[1]
    assert sort_keys(keys)[1].tolist() == sorted(range(size), key=keys.tolist().__getitem__)
