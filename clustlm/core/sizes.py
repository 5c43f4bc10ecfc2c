"""Numbers of bytes, as people write them."""

import re

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:([kmgt])(i?))?b?", re.IGNORECASE)


def bytes_in(size: str) -> int | None:
    """The bytes in a size such as `600M`, `3MB` or `2GiB`, or None if that is no size."""
    if not (found := _SIZE.fullmatch(size.strip())):
        return None
    number, unit, is_binary = found.groups()
    power = "kmgt".index(unit.lower()) + 1 if unit else 0
    return round(float(number) * (1024 if is_binary else 1000) ** power)


def shown_size(size: float) -> str:
    """A number of bytes for a message, in kB, MB or GB."""
    unit, name = (1e3, "kB") if size < 1e6 else (1e6, "MB") if size < 1e9 else (1e9, "GB")
    return f"{size / unit:,.{1 if size < 100 * unit else 0}f} {name}"
