"""What all shell commands share: their arguments' form, their output, and how they end."""

import argparse
import errno
import logging
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

from clustlm.commands.records import piped_records
from clustlm.core.errors import ClustlmError, each_warning_once
from clustlm.core.files import check_writable, sparing, together
from clustlm.text.damage import tolerating_damage
from clustlm.text.lines import BLOCK_SIZE, lines_in
from clustlm.text.paths import find_files, find_one

NOT_FOR_SCORING = ("torch", "hydra", "omegaconf", "charset_normalizer")
"""What a command may miss first in an install that only scores: see docs/shell.md."""
LONG_FILE = 20_000_000
"""A model file of this many bytes or more gets a progress bar while it is read."""
MODEL = "a run's folder, a saved or packed model, an ARPA file or a binary file of KenLM"


class Parser(argparse.ArgumentParser):
    """A parser whose help is the command's module docstring, and whose errors are one line long."""

    def __init__(self, name: str, description: str | None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(name, description=description, formatter_class=formatter)
        logging.basicConfig(format="clustlm: %(message)s")

    def add_text(self) -> None:
        """The optional input file, and its encoding."""
        self.add_argument(
            "text", nargs="?", default="-", help="plain or compressed; by default standard input"
        )
        self.add_argument("--encoding", help="that of the text, if it is not Unicode")
        where = "the JSON field or the column that holds the text, or `all` for whole lines"
        self.add_argument("--field", help=f"{where}; by default `text` in JSON Lines and Parquet")

    def add_keys(self, schema: Any) -> None:
        """A flag for each key, with the key's own meaning and default."""
        # Imported late, so that `score` and `label`, which have no keys, start faster.
        from clustlm.methods.keys import defaults, meanings

        for key, default in defaults(schema).items():
            flag, meaning = "-" * min(len(key), 2) + key.replace("_", "-"), meanings(schema)[key]
            if isinstance(default, bool):
                self.add_argument(flag, action="store_true", help=meaning)
            else:
                shown = "" if default is None else f" ({default})"
                self.add_argument(flag, default=default, help=meaning + shown)

    def keys(self, options: argparse.Namespace, schema: Any) -> dict[str, Any]:
        """What was given for the flags of `add_keys`, still unchecked."""
        return {key: getattr(options, key) for key in schema.__dataclass_fields__ if key in options}

    def error(self, message: str) -> NoReturn:
        """Refuse the arguments."""
        self.exit(2, f"clustlm: {message}. See {self.prog} --help.\n")


def write(data: bytes) -> None:
    """Send a result to standard output at once, so that a program can wait for each answer."""
    try:
        rest = memoryview(data)
        while rest:  # an unbuffered stream may take only a part
            rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.buffer.flush()
    except OSError as error:
        # Point stdout at /dev/null, or Python would flush it and fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as EINVAL
            sys.exit(0)
        raise ClustlmError(
            f"The output cannot be written ({error.strerror}). Free some space."
        ) from error


def text_files(options: argparse.Namespace) -> list[Path]:
    """The files that `--dev` and `--test` name."""
    return find_files([name for name in (options.dev, options.test) if name and name != "-"])


def texts_of(options: argparse.Namespace) -> dict[str, Any]:
    """The files of `--dev` and `--test`, as far as given. For `-` it is standard input's lines."""
    return {
        part: [*_standard_input()] if name == "-" else find_files(name)
        for part, name in (("dev", options.dev), ("test", options.test))
        if name
    }


def _standard_input() -> Iterator[Any]:
    with tolerating_damage():
        for block in piped_records("-", None, None):
            yield from lines_in([block]) if isinstance(block, str) else block


@contextmanager
def output_file(name: str | None, inputs: list[Path]) -> Iterator[Path]:
    """The path to write a command's result to. With no `name`, it then goes to standard output.

    The files that are written inside this context are put in place together, never over `inputs`.
    """
    with tempfile.TemporaryDirectory() as folder, sparing(inputs), each_warning_once():
        check_writable(path := Path(name or Path(folder, "output")))
        with together():
            yield path
        if not name:
            with path.open("rb") as file:
                while block := file.read(BLOCK_SIZE):
                    write(block)


@contextmanager
def bars(*models: str, always: bool = False) -> Iterator[Callable[[Any], None]]:
    """Show on a terminal how far long files have been read. Gives a `Progress` for further bars."""
    files = [*map(find_one, models)]
    is_long = always or sum(file.stat().st_size for file in files) >= LONG_FILE
    if not (is_long and sys.stderr.isatty() and find_spec("rich")):
        yield lambda _: None
        return
    from clustlm.report.terminal import Terminal

    with closing(Terminal()) as terminal, terminal.reading(files):
        yield terminal.advance


def guarded(work: Callable[[], object]) -> None:
    """Run a command. Bad input exits with a one-line message, and Ctrl-C exits silently."""
    try:
        work()
    except ClustlmError as error:
        sys.exit(f"clustlm: {error}")
    except ModuleNotFoundError as error:
        if error.name not in NOT_FOR_SCORING:
            raise
        sys.exit(
            f"clustlm: this needs {error.name}, which an install for scoring alone lacks. "
            "Install clustlm without --no-deps."
        )
    except KeyboardInterrupt:
        sys.exit(130)


def stop_as_if_interrupted() -> None:
    """Make a plain `kill` unwind as Ctrl-C does, so that no draft of a file is left behind."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
