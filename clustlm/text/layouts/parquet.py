"""Reading one column of a Parquet file, through pyarrow."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError, optional

_ROWS_AT_ONCE = 1000


def is_parquet(path: Path) -> bool:
    """Whether a file starts as Parquet does. A pipe is left unread."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(5) == b"PAR1\x15"
    return False


def parquet_rows(path: Path, choose: Callable[[list[str]], str]) -> Iterator[dict[str, Any]]:
    """Each row as a dict that holds one column, which `choose` picks from the columns' names."""
    parquet, arrow = optional("pyarrow.parquet", "parquet"), optional("pyarrow", "parquet")
    try:
        with parquet.ParquetFile(path) as file:
            name = choose(file.schema_arrow.names)
            for batch in file.iter_batches(_ROWS_AT_ONCE, columns=[name]):
                column = batch.column(0)
                if column.type in (arrow.string(), arrow.large_string()):
                    column = column.cast(arrow.large_binary())  # it may not be valid UTF-8
                for cell in column.to_pylist():
                    is_bytes = isinstance(cell, bytes)
                    yield {name: cell.decode("utf-8", "surrogateescape") if is_bytes else cell}
    except (arrow.ArrowException, OSError) as error:
        raise ClustlmError(
            f"{path}: this Parquet file is cut short or damaged "
            f"({' '.join(str(error).split()):.100}). Copy it again."
        ) from error
