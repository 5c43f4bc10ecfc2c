"""The one error that users are meant to read."""

import importlib
from typing import Any


class ClustlmError(Exception):
    """Bad input or settings. The message is one line with the cause and the remedy."""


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
