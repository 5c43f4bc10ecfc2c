"""Writing n-grams as the text of an ARPA file that KenLM, the strictest of its readers, accepts."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

from clustlm.arpa.listed import UNKNOWN_IS_TRAINED, UNKNOWN_IS_UNTRAINED
from clustlm.arpa.slices import chain_sizes, chain_slices, in_bigram
from clustlm.compiled.parts import is_from_counts
from clustlm.core import START, UNKNOWN, Progress, Step, silent
from clustlm.core.files import write_blocks
from clustlm.counts.slabs import without_torch_threads
from clustlm.lm.chains.backoff import Listed, to_listed
from clustlm.lm.models.ngram import NGram

LINES_AT_ONCE = 1 << 16


class Lines(NamedTuple):
    """The n-grams of a file. `slices` can be read only once."""

    sizes: list[int]
    slices: Iterable[Listed]
    in_bigram: Callable[[int], bool]
    """Whether any bigram holds a symbol."""

    @classmethod
    def of(cls, orders: list[Listed]) -> "Lines":
        """The lines of n-grams that are already in memory, as one `Listed` for each order."""
        sizes = [len(listed.symbols) for listed in orders]
        return cls(sizes, orders, lambda symbol: any(symbol in o.symbols for o in orders[1:2]))

    @classmethod
    def of_model(cls, model: NGram) -> "Lines":
        """The lines of a plain n-gram model, over words or over classes."""
        if is_from_counts(model):
            return cls(
                chain_sizes(model.chain), chain_slices(model.chain), partial(in_bigram, model.chain)
            )
        return cls.of(to_listed(model.chain))


def write_ngrams(
    path: Path,
    lines: Lines,
    symbols: list[str],
    trains_unknown: bool,
    is_classes: bool,
    progress: Progress = silent,
    unknown_as: str = UNKNOWN,
) -> None:
    """Write an ARPA file. `is_classes` says that some of its `symbols` are classes."""
    from clustlm.arpa.kernel import format_lines
    from clustlm.core.words.kernel import packed

    # Our reader takes <unk> as trained if it occurs in a bigram. Where that guess would be wrong, a
    # comment on the first line corrects it.
    sizes, shows = lines.sizes, not is_classes and lines.in_bigram(symbols.index(UNKNOWN))
    hint = UNKNOWN_IS_UNTRAINED if shows else UNKNOWN_IS_TRAINED
    head = "" if shows == trains_unknown else hint
    # KenLM loads a unigram model only if it has a bigram section.
    stated = [*sizes, 0] if len(sizes) == 1 else sizes
    head += "\\data\\\n" + "".join(f"ngram {n}={size}\n" for n, size in enumerate(stated, start=1))
    spelled = (unknown_as if word == UNKNOWN else word for word in symbols)
    table = packed(symbol.encode() for symbol in [*spelled, START])

    def items() -> Iterator[Listed | str]:
        yield head
        order = done = 0
        for part in lines.slices:
            if part.symbols.shape[1] > order:
                yield f"\n\\{(order := order + 1)}-grams:\n"
            columns = (column.cpu().split(LINES_AT_ONCE) for column in vars(part).values())
            yield from starmap(Listed, zip(*columns, strict=True))
            progress(Step(done := done + len(part.symbols), {}, sum(sizes), f"writing {path.name}"))
        yield "\n\\2-grams:\n" * (len(sizes) == 1) + "\n\\end\\\n"

    def block(item: Listed | str) -> Any:
        if isinstance(item, str):
            return item.encode()
        rows, log_probs, backoffs = (c.contiguous().numpy() for c in vars(item).values())
        backoffs = backoffs if rows.shape[1] < len(sizes) else backoffs[:0]
        return format_lines(*table, rows, log_probs, backoffs).data

    with without_torch_threads():
        write_blocks(path, block, items())
