"""Tokenising running prose: one sentence on each line, with spaces around punctuation."""

import re

_PUNCTUATION = (
    r"\0!-/:-@\[-^`{-~\u00a1\u00a7\u00ab\u00bb\u00bf\u060c\u061b\u061f\u0964\u0965"
    r"\u2010-\u2027\u2030-\u205e\u3001-\u3003\u3008-\u3011\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f"
)
# Not \w, which would cut words at the combining marks of Arabic or Devanagari.
_LETTERS = rf"[^\s{_PUNCTUATION}]+"
_ONE_TOKEN = rf"""
    (?:Mrs?|Ms|Messrs|Dr|Prof|Gen|Gov|Sen|Rep|St|Jr|Sr|vs)\.    # titles
    | (?:[^\W\d]\.){{2,}} | [A-HJ-Z]\.(?=\ [A-Z])               # U.S., an initial
    | {_LETTERS}(?:(?:['\u2019-]|(?<=\d)[.,:/](?=\d)){_LETTERS})*  # don't, far-off, 1,000.5
    | \0. | </?s> | <unk> | \.\.\.+ | --+ | \n | \S
    """
_TOKEN = re.compile(_ONE_TOKEN, re.VERBOSE)
_UNSPLIT = re.compile(rf"(?<!\S)(?!(?:{_ONE_TOKEN})(?!\S))\S", re.VERBOSE | re.IGNORECASE)
_WRAPPED_LINE = re.compile(r"(?<=\S)[ \t]*\n[ \t]*(?=[a-z\u00df-\u00ff])")
# Once tokens are spaced out, a closing straight quote looks like an opening one. So closing quotes
# are marked first with NUL, which no text contains.
_CLOSING_QUOTE = re.compile(r"""["'](?<=[.!?].)(?!\w)""")
_SENTENCE_END = re.compile(
    r"""
    \ [.!?\u061f\u0964\u3002\uff01\uff1f](?:\ [.!?)\]\u201d\u2019\u00bb\u300d]|\ \0.)*
    (?=\ [^\0\na-z\u00df-\u00ff.!?)\]\u201d\u2019\u00bb\u300d,;])
    """,
    re.VERBOSE,
)


def split_prose(text: str) -> str:
    """Tokenise `text`. A line break ends a sentence unless the next line starts in lower case."""
    marked = _CLOSING_QUOTE.sub("\0\\g<0>", _WRAPPED_LINE.sub(" ", text))
    return _SENTENCE_END.sub("\\g<0>\n", " ".join(_TOKEN.findall(marked))).replace("\0", "")


def is_tokenised(line: str) -> bool:
    """Whether a line could be the output of `split_prose`, perhaps lower-cased afterwards.

    Such a line must not be tokenised again. That could change it, because the rules rely on
    capitals and on the spaces around quotes.
    """
    return not _UNSPLIT.search(line)
