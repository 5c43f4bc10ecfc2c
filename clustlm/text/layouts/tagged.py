"""Tokens that hold a word and its tag, such as `ship/NN`."""

from clustlm.core.spelling import END


def word_and_tag(record: str, separator: str, tag_column: int | None = None) -> tuple[str, str]:
    """The word and the tag of a record, which is split at its last separator.

    Moses joins any number of factors with `|`, and the word is then the first of them. A malformed
    record raises a ValueError whose message gives the remedy.
    """
    if record.startswith(END + separator):
        return END, END
    word, _, tag = record[:-1].rpartition(separator)
    tag += record[-1]
    if word and (separator == "|" or tag_column):
        columns = [*(word.split(separator) if word.strip(separator) else [word]), tag]
        if (tag_column or 0) > len(columns):
            raise ValueError(f"has no factor {tag_column}. Lower data.tag_column")
        word, tag = columns[0], columns[(tag_column or 0) - 1]
    if not word:
        raise ValueError(
            f"is not word{separator}TAG. Tag every word or set data.separator. For a word on "
            "each line use data=conll, and for plain text data=text"
        )
    return word, tag
