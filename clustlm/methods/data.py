"""The readers: the options of `data`."""

from typing import Annotated, Literal

from clustlm.core.errors import ClustlmError
from clustlm.methods.keys import Files, Keys, Natural, Positive, Rule
from clustlm.methods.table import option

_TOKENIZERS = ("SentencePieceProcessor", "Tokenizer", "BaseTokenizer", "PreTrainedTokenizerBase")
_NO_TRAIN = "data.train is not set. Add data.train=... (a file, folder or glob)"


class Data(Keys):
    """The keys shared by all data sets."""

    group = "data"
    vocabulary: Annotated[str, Rule(choices=("open", "closed"), path=True)] = "open"
    """`open`: the training words. `closed`: the words of all parts. Or a file, a word a line."""
    max_words: Positive | None = None
    """Keep only this many of the commonest words; the rest are `<unk>`."""
    min_count: Positive = 1
    """Words seen less often in training are `<unk>`."""
    lowercase: bool = False
    """Fold the text to lower case."""
    tagger: Literal["none", "en", "de", "nl"] = "none"
    """The language in which HanTa tags plain text. A corpus's own tags are used instead, unless
    `retag` is set."""
    retag: bool = False
    """Use the `tagger` even if the text has tags of its own."""
    tag_ending: Natural = 0
    """Subdivide the tagger's tags by this many of the word's last letters, which show its
    inflection."""


@option("sotu", "data.named.sotu", is_default=True)
class Sotu(Data):
    """The built-in corpus: 2M words of State of the Union addresses."""


@option("brown", "data.named.brown")
class BrownCorpus(Data):
    """The Brown corpus with its tags: three documents in four to train on."""


@option("ptb", "data.named.ptb")
class Ptb(Data):
    """Mikolov's Penn Treebank text. It needs the extra `ptb`."""


class OwnFiles(Data):
    """The user's own files."""

    train: Files = None
    """The training text: a file, folder, glob or list, plain or compressed. `lm=file` needs
    none."""
    dev: Files = None
    """Held-out text for tuning; by default about 5% of `train`."""
    test: Files = None
    """Test text; by default about 5% of `train`."""
    encoding: str | None = None
    """The encoding of the text, N-best, ARPA and class files, if not Unicode."""

    def __post_init__(self) -> None:
        if not self.train and not self.test:
            raise ClustlmError(_NO_TRAIN)


@option("text", "data.sources.text", suffixes=("",))
class PlainText(OwnFiles):
    """Your own text. `data.train=FILE` alone chooses it."""

    field: str = "auto"
    """Where the text is in each record: a JSON field, a column's name or number, `2-` for all but a
    leading id, or `all`. `auto` takes a field or column with a name such as `text` or `sentence`,
    and warns if the lines seem to hold more than text."""
    tokenize: Literal["whitespace", "prose", "characters", "exact"] = "whitespace"
    """`whitespace`: a sentence a line. `prose`: split sentences and punctuation. `characters`: each
    character is a word, but runs of Latin letters or digits stay whole. `exact`: split at ASCII
    spaces only, and keep each token byte for byte."""
    tokenizer: Annotated[str, Rule(objects=_TOKENIZERS)] | None = None
    """Train on subword pieces: a SentencePiece model's file, or a Hugging Face tokenizer's file,
    folder or name. It needs the extra `subwords`."""


@option("slots", "data.sources.slots")
class SlotText(PlainText):
    """Your own text with slots, as in `call [anna smith](contact)`; see docs/new-words.md."""


@option("tagged", "data.sources.tagged")
class TaggedText(OwnFiles):
    """Your own text as word/TAG."""

    separator: str | None = None
    """What joins a word to its tag; by default `/`, `|` or `_`, whichever the text has."""
    tag_column: Positive | None = None
    """Which factor of `word|lemma|tag` is the tag, counted from 1; by default the last."""


@option("conll", "data.sources.conll", suffixes=(".conll",))
class Conll(OwnFiles):
    """Your own files with a word on each line, as in the CoNLL tasks from 2000 to 2012."""

    word_column: Positive | None = None
    """The word's column, counted from 1; by default where those tasks have it."""
    tag_column: Positive | None = None
    """The tag's column; by default that of the part of speech."""


@option("conllu", "data.sources.conllu", suffixes=(".conllu",))
class Treebank(OwnFiles):
    """Your own CoNLL-U treebanks. `data.train=FILE.conllu` alone chooses it."""


@option("counts", "data.sources.counts")
class Counts(Data):
    """N-gram counts, in one file or many, for clustering and for lm=word, class or class_word."""

    train: Files
    """Lines of `w1 w2<TAB>count`: a file, folder, glob or list."""
    dev: Files = None
    """Plain held-out text, for tuning a model."""
    test: Files = None
    """Plain test text."""
    encoding: str | None = None
    """The files' encoding, if it is not Unicode."""

    def __post_init__(self) -> None:
        if not self.train:
            raise ClustlmError(_NO_TRAIN)
