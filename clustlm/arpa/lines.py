"""Writing n-grams as the text of an ARPA file that KenLM, the strictest of its readers, accepts."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from clustlm.arpa.listed import UNKNOWN_IS_TRAINED, UNKNOWN_IS_UNTRAINED
from clustlm.arpa.slices import SLICE, chain_sizes, chain_slices
from clustlm.compiled.parts import is_from_counts
from clustlm.core import START, UNKNOWN, Progress, Step, silent
from clustlm.core.files import write_blocks
from clustlm.lm.chains.backoff import Listed, to_listed
from clustlm.lm.models.ngram import NGram


class Lines(NamedTuple):
    """The n-grams of a file. `slices` can be read only once."""

    sizes: list[int]
    slices: Iterable[Listed]

    @classmethod
    def of(cls, orders: list[Listed]) -> "Lines":
        """The lines of n-grams that are already in memory, as one `Listed` for each order."""
        columns = (zip(*(c.split(SLICE) for c in vars(o).values()), strict=True) for o in orders)
        return cls([len(o.symbols) for o in orders], (Listed(*parts) for parts in chain(*columns)))

    @classmethod
    def of_model(cls, model: NGram) -> "Lines":
        """The lines of a plain n-gram model, over words or over classes."""
        if is_from_counts(model):
            return cls(chain_sizes(model.chain), chain_slices(model.chain))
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

    sizes, slices, first = lines.sizes, iter(lines.slices), list[Listed]()
    while sum(len(part.symbols) for part in first) < sum(sizes[:2]):
        first.append(next(slices))
    # Our reader takes <unk> as trained if it occurs in a bigram. Where that guess would be wrong, a
    # comment on the first line corrects it.
    unknown = -1 if is_classes else symbols.index(UNKNOWN)
    bigrams = (part.symbols for part in first if part.symbols.shape[1] == 2)
    shows = any(bool((rows == unknown).any()) for rows in bigrams)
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
        for part in chain((first.pop(0) for _ in range(len(first))), slices):
            if part.symbols.shape[1] > order:
                yield f"\n\\{(order := order + 1)}-grams:\n"
            yield part
            progress(Step(done := done + len(part.symbols), {}, sum(sizes), f"writing {path.name}"))
        yield "\n\\2-grams:\n" * (len(sizes) == 1) + "\n\\end\\\n"

    def block(item: Listed | str) -> Any:
        if isinstance(item, str):
            return item.encode()
        rows, log_probs, backoffs = (c.cpu().contiguous().numpy() for c in vars(item).values())
        backoffs = backoffs if rows.shape[1] < len(sizes) else backoffs[:0]
        return format_lines(*table, rows, log_probs, backoffs).data

    write_blocks(path, block, items())
