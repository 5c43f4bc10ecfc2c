"""The errors and warnings that users are meant to read."""

import importlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

log = logging.getLogger("clustlm")
"""The one logger of the package. Its warnings reach the user's terminal."""


class ClustlmError(Exception):
    """Bad input or settings. The message is one line with the cause and the remedy."""


class EmptyTextError(ClustlmError):
    """A text has no words. A caller that reads many files can catch this and skip the empty one."""

    def __str__(self) -> str:
        return f"{self.args[0]}: holds no words. Give text with a sentence a line."


class NoRoomError(ClustlmError):
    """Work does not fit in a GPU's memory. Under `device=auto` it is then tried on the CPU."""


class MissingExtraError(ClustlmError, ImportError):
    """An optional library is not installed."""


def optional(module: str, extra: str) -> Any:
    """Import an optional library, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{module} cannot be imported ({error}). Install it: pip install ".[{extra}]".'
        ) from error


@contextmanager
def each_warning_once() -> Iterator[set[str]]:
    """Drop any warning that repeats an earlier one of this context. Gives the set of them."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        size = len(said)
        said.add(record.getMessage())
        return len(said) > size

    log.addFilter(is_new)
    try:
        yield said
    finally:
        log.removeFilter(is_new)


@cache
def warn_once(message: str) -> None:
    """Log a warning, unless this process has logged the same one."""
    log.warning(message)
