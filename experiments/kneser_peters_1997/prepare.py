"""Reuters and Gutenberg text, cut to the paper's sizes, tokenised and in lower case."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from clustlm.text.lines import text_blocks
from clustlm.text.words.prose import split_prose

Document = list[str]
ARTICLE_WORDS, VOCABULARY = 450, 20_000


def reuters(data: Path) -> dict[str, list[Document]]:
    """Every eighth article is test text, and one in 24 held-out text.

    Reuters often sent a story again with small changes, and a model that has seen it is flattered.
    So an article is left out of those parts if half of it or more stands in the training text.
    """
    articles = _documents(data / "reuters.txt.bz2", prose=True)
    train = [article for i, article in enumerate(articles) if i % 8 != 7 and i % 24 != 3]
    seen = {line for article in train for line in article}
    parts = {
        name: [a for a in held_out if 2 * _size([line for line in a if line in seen]) < _size(a)]
        for name, held_out in (("dev", articles[3::24]), ("test", articles[7::8]))
    }
    return parts | {"train-1M": _thinned(train, 1_000_000), "train-all": train}


def gutenberg(data: Path) -> dict[str, list[Document]]:
    """Pieces as long as the paper's articles. No book has pieces in two parts."""
    books = [book for file in sorted(data.glob("gutenberg/part-*")) for book in _documents(file)]
    train = [book for i, book in enumerate(books) if i % 40 not in (9, 29) and i % 80 != 19]
    dev, test = (
        [piece for book in held_out for piece in _pieces(book)]
        for held_out in (books[19::80], books[9::20])
    )
    pieces = [piece for book in train for piece in _pieces(book)]
    parts = {"dev": _thinned(dev, 100_000), "test": _thinned(test, 300_000)}
    return parts | {"train-5M": _thinned(pieces, 5_000_000), "train-38M": pieces}


def prepare(corpus: Callable[[Path], dict[str, list[Document]]], data: Path, out: Path) -> None:
    """Write each part to `out`, unless that is done, and the commonest words of the last part.

    As in the paper, this one vocabulary serves every training size.
    """
    if (out / "words.txt").exists():
        return
    out.mkdir(parents=True, exist_ok=True)
    for name, documents in corpus(data).items():
        write(documents, out / f"{name}.txt")
        size = sum(map(_size, documents))
        print(f"{name}: {len(documents):,} documents, {size:,} words", file=sys.stderr)
    counts = Counter(word for document in documents for word in " ".join(document).split())
    words = "".join(f"{word}\n" for word, _ in counts.most_common(VOCABULARY))
    (out / "words.txt").write_text(words, encoding="utf-8")


def write(documents: Iterable[Document], path: Path) -> None:
    """A sentence a line, and a blank line after each document."""
    with path.open("w", encoding="utf-8") as file:
        file.writelines("\n".join(document) + "\n\n" for document in documents)


def overrides(folder: Path, train: str) -> list[str]:
    """The `data` of a run on a prepared folder."""
    files = {"train": f"train-{train}", "dev": "dev", "test": "test", "vocabulary": "words"}
    return ["data=text", *(f"data.{key}={folder / name}.txt" for key, name in files.items())]


def _documents(file: Path, prose: bool = False) -> list[Document]:
    texts = "".join(text_blocks(file)).split("\n\n")
    lines = ((split_prose(text) if prose else text).lower().split("\n") for text in texts)
    return [kept for document in lines if (kept := list(filter(None, map(str.strip, document))))]


def _size(document: Document) -> int:
    return sum(line.count(" ") + 1 for line in document)


def _pieces(book: Document) -> Iterator[Document]:
    start = size = 0
    for end, line in enumerate(book, 1):
        size += _size([line])
        if size >= ARTICLE_WORDS or end == len(book):
            yield book[start:end]
            start, size = end, 0


def _thinned(documents: list[Document], words: int) -> list[Document]:
    """Evenly spaced documents with about so many words in all."""
    share = words / sum(map(_size, documents))
    return [d for i, d in enumerate(documents) if int((i + 1) * share) > int(i * share)]
