"""The input of a command that writes one line for each line or record."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from clustlm.core.errors import log
from clustlm.core.words.numbering import Block
from clustlm.text.layouts.doubts import tag_separator, why_not_plain
from clustlm.text.layouts.fields import TEXT_NAMES, Field, is_json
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
            is_plain = head and not (is_json(head) and _TEXT_FIELD.search(head))
            if is_plain and not number:
                _warn_unless_plain(head, path)
            lines = chain([head] if head else [], blocks)
            for block in (Field("all") if is_plain else chosen).texts(path, lines):
                if records := block if isinstance(block, str) else block.records():
                    yield records

    return read()


def _warn_unless_plain(head: str, path: Path) -> None:
    # Tags are left to the check for mismatched text, because the model's words may have them too.
    if (doubt := why_not_plain(head, path)) and not tag_separator(head):
        remedy = "Give --field" if "data.field" in doubt[1] else "Cut out its words first"
        log.warning(f"Whole lines are read, but this text {doubt[0]}. {remedy}.")
