"""The keys of `data`."""

from dataclasses import dataclass
from typing import Any

from clustlm.config.schema import schema, setting
from clustlm.core.errors import ClustlmError


@schema("clustlm.corpus.named.sotu", "clustlm.corpus.named.brown", "clustlm.corpus.named.ptb")
class Data:
    """Every data set."""

    vocabulary: str = setting(
        "`open`: the training words. `closed`: the words of all parts. Or a file, a word a line.",
        choices=("open", "closed"),
        path=True,
    )
    max_words: int | None = setting("Keep the commonest words; the rest are `<unk>`.", at_least=1)
    min_count: int = setting("Words seen less often in training are `<unk>`.", at_least=1)
    lowercase: bool = setting("Fold the text to lower case.")
    tagger: str = setting(
        "The language in which HanTa tags untagged text. A corpus's own tags win.",
        choices=("none", "en", "de", "nl"),
    )


@dataclass
class Files(Data):
    """Your own files."""

    train: Any = setting(
        "A file, folder, glob or list; plain or compressed. `lm=file` can do without.", path=True
    )
    dev: Any = setting("Held-out text for tuning; by default about 5% of `train`.", path=True)
    test: Any = setting("Test text; by default about 5% of `train`.", path=True)
    encoding: str | None = setting(
        "The encoding of the text, N-best, ARPA and class files, if not Unicode."
    )

    def __post_init__(self) -> None:
        if not self.train and not self.test:
            raise ClustlmError("data.train is not set. Add data.train=... (a file, folder or glob)")


@schema("clustlm.corpus.sources.counts")
class Counts(Data):
    """N-gram counts, for clustering."""

    train: Any = setting("Lines of `w1 w2<TAB>count`: a file, folder, glob or list.", path=True)
    encoding: str | None = setting("The files' encoding, if it is not Unicode.")

    def __post_init__(self) -> None:
        if not self.train:
            raise ClustlmError("data.train is not set. Add data.train=... (a file, folder or glob)")


@schema("clustlm.corpus.sources.tagged", "clustlm.corpus.sources.conllu")
class Annotated(Files):
    """Text with tags."""


@schema("clustlm.corpus.sources.text")
class Text(Files):
    """Plain text."""

    tokenize: str = setting(
        "`whitespace`: a sentence a line. `prose`: split sentences and punctuation.",
        choices=("whitespace", "prose"),
    )
