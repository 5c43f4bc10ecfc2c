"""The input of a command that writes one line for each line or record."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from clustlm.core.errors import log
from clustlm.core.words.numbering import Block
from clustlm.text.damage import is_damaged
from clustlm.text.layouts.doubts import tag_separator, why_not_plain
from clustlm.text.layouts.fields import TEXT_NAMES, Field, is_json, text_column
from clustlm.text.layouts.json_records import parse_json
from clustlm.text.layouts.parquet import is_parquet
from clustlm.text.lines import piped_files

_TEXT_FIELD = re.compile(rf'"({"|".join(TEXT_NAMES)})"\s*:', re.IGNORECASE)


def piped_records(name: str, encoding: str | None, field: str | None) -> Iterator[Block]:
    """The lines or the records of some files, or of standard input if `name` is `-`.

    With no `field`, only JSON and Parquet are records. A table is taken line by line, because
    leaving out its header would shift the output against the input.
    """
    files, chosen = piped_files(name, encoding), Field(field or "auto", "--field")

    def read() -> Iterator[Block]:
        for number, (path, blocks) in enumerate(files):
            head = "" if field or is_parquet(path) else next(blocks, "")
            is_plain = head and not (is_json(head) and _has_text(head))
            if is_plain and not number:
                _warn_unless_plain(head, path)
            lines = chain([head] if head else [], blocks)
            for block in (Field("all") if is_plain else chosen).texts(path, lines):
                if records := block if isinstance(block, str) else block.records():
                    yield records

    return read()


def _has_text(head: str) -> bool:
    """Whether JSON's first record has a field with a name such as `text`."""
    with suppress(ValueError):
        if isinstance(first := parse_json(head.lstrip().partition("\n")[0], "The text"), dict):
            return bool(text_column(first)) or is_damaged("".join(first))
    return bool(_TEXT_FIELD.search(head))  # the record has several lines, or is damaged


def _warn_unless_plain(head: str, path: Path) -> None:
    # Tags are left to the check for mismatched text, because the model's words may have them too.
    if (doubt := why_not_plain(head, path)) and not tag_separator(head):
        remedy = "Give --field" if "data.field" in doubt[1] else "Cut out its words first"
        log.warning(f"Whole lines are read, but this text {doubt[0]}. {remedy}.")
