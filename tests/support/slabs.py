"""Making a small text take the path of a large one."""

from contextlib import ExitStack, contextmanager
from unittest import mock


@contextmanager
def tiny_slabs(rows, *, buckets=4, threads=2, on_disk=True):
    """Slabs of `rows` rows. With `on_disk`, every table is in a file, and read in small windows."""
    values = {
        **{f"counts.slabs.{name}": rows for name in ("LEAST_ROWS", "MOST_ROWS")},
        "counts.slabs.BUCKETS": buckets,
        "counts.slabs.usable_threads": lambda: threads,
        "counts.ngrams.BATCH": rows + 3,
        "counts.joining._AT_ONCE": rows // 3 + 1,
        "lm.models.ngram.TOKENS_AT_ONCE": 4 * rows,
        **{
            f"{home}.WINDOW": rows for home in ("core.sparse", "arpa.slices", "lm.chains.smoothing")
        },
    }
    if on_disk:
        values |= {"core.scratch.LEAST_KEPT": 0, "core.scratch.FOR_WORK": 1e18}
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(mock.patch(f"clustlm.{name}", value))
        yield
