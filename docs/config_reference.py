"""Write the config reference, and the defaults in `configs/`, from the table of methods.

Run `python -m docs.config_reference` after changing a key. A test fails until then.
"""

import json
import re
from collections.abc import Container
from dataclasses import MISSING
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from clustlm.config.command_line import CONFIGS
from clustlm.methods.data import Data
from clustlm.methods.keys import Keys, defaults, meanings, rules
from clustlm.methods.run import SECTIONS, Root
from clustlm.methods.table import GROUPS, TABLE, TARGET

PAGE = Path(__file__).with_name("config.md")
INTRO = """# Config reference

Choose an option with `group=option`, and set one of its keys with `group.key=value`.
`+experiment=name` chooses several at once. `clustlm --help` shows the keys of the options chosen,
and `clustlm --cfg job` the whole config. `hydra.run.dir` and `hydra.sweep.dir` name the output
folder. [In Python](python.md), an option is `method=` and its keys are keywords.

An unknown key or a value out of range stops the run before it starts. A key in an experiment file
that only another option has is ignored with a warning, so that you can swap the option.

This page is written by `python -m docs.config_reference` from `clustlm/methods/`.
"""
WRITTEN = "# Written from clustlm/methods/ by `python -m docs.config_reference`"


def files() -> dict[Path, str]:
    """Every generated file, with its text."""
    made, main = {PAGE: page()}, CONFIGS / "config.yaml"
    shared = _yaml({"data": defaults(Data)}) + "\n" + _yaml(defaults(Root))
    block = f"{WRITTEN}, down to `hydra`.\n{shared}\n"
    made[main] = re.sub(r"(?ms)^# Written from.*?(?=^hydra:)", lambda _: block, main.read_text())
    for group in GROUPS:
        for name, row in TABLE[group].items():
            own = {
                k: v
                for k, v in defaults(row.keys).items()
                if group != "data" or k not in rules(Data)
            }
            text = f"# {row.keys.__doc__}\n{WRITTEN}.\n{_yaml({TARGET: row.target, **own})}"
            made[CONFIGS / group / f"{name}.yaml"] = text
    return made


def page() -> str:
    """The whole reference."""
    parts = [INTRO, "## The run\n", _keys(Root)]
    for name, keys in SECTIONS.items():
        parts += [f"## `{name}`\n", _keys(keys)]
    for group in GROUPS:
        parts += [f"## `{group}`\n", *_group(group)]
    experiments = sorted((CONFIGS / "experiment").glob("*.yaml"))
    listed = [(f"`{file.stem}`", _comment(file)) for file in experiments]
    return "\n".join([*parts, "## `+experiment`\n", _table(("Option", "What it is"), listed)])


def _yaml(values: dict[str, Any]) -> str:
    plain = {key: "???" if value is MISSING else value for key, value in values.items()}
    return yaml.safe_dump(plain, sort_keys=False)


def _group(group: str) -> list[str]:
    """A list of the group's options, and then each option with all its keys."""
    options, shared = dict(sorted(TABLE[group].items())), rules(Data) if group == "data" else {}
    listed = [
        (
            f"[`{name}`](#{group}{name})" if rules(row.keys).keys() - shared else f"`{name}`",
            row.keys.__doc__,
        )
        for name, row in options.items()
    ]
    parts = [_table(("Option", "What it is"), listed)]
    parts += ["Every option has these keys.\n", _keys(Data)] if shared else []
    for name, row in options.items():
        if rules(row.keys).keys() - shared:
            parts += [f"### `{group}={name}`\n", _keys(row.keys, shared)]
    return parts


def _keys(schema: type[Keys], leave_out: Container[str] = ()) -> str:
    rows = [
        (
            f"`{key}`",
            "below" if schema is Root and key in SECTIONS else _shown(defaults(schema)[key]),
            _meaning(schema, key),
        )
        for key in rules(schema)
        if key not in leave_out
    ]
    return _table(("Key", "Default", "Meaning"), rows)


def _meaning(schema: type[Keys], key: str) -> str:
    rule, doc = rules(schema)[key], meanings(schema)[key]
    bounds = {"≥": rule.at_least, ">": rule.above, "≤": rule.at_most, "<": rule.below}
    limits = [f"{sign} {bound:,}" for sign, bound in bounds.items() if bound is not None]
    limits += [f"`{choice}`" for choice in rule.choices]
    return f"{doc} ({', '.join(limits)})" if limits else doc


def _shown(value: Any) -> str:
    if value is MISSING:
        return "required"
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _comment(file: Path) -> str:
    """The prose at the top of a config file, up to its example command."""
    lines = takewhile(lambda line: line.startswith("# "), file.read_text().splitlines())
    prose = takewhile(lambda line: not line.startswith("#  "), lines)
    return " ".join(line[2:] for line in prose if "@package" not in line)


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    escaped = ([cell.replace("|", "\\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in escaped)


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
