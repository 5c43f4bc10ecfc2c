"""Write the config reference, and the defaults in `configs/`, from the table of methods.

Run `python -m docs.config_reference` after changing a key. A test fails until then.
"""

import json
import re
from dataclasses import MISSING
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from clustlm.config.command_line import CONFIGS
from clustlm.methods.data import Data
from clustlm.methods.keys import Keys, defaults, meanings, rules
from clustlm.methods.run import SECTIONS, Root
from clustlm.methods.table import GROUPS, TABLE, TARGET, Method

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
    rows = [
        (f"`{k}`", "below" if k in SECTIONS else _shown(defaults(Root)[k]), _meaning(Root, k))
        for k in rules(Root)
    ]
    parts = [INTRO, "## The run\n", _table(("Key", "Default", "Meaning"), rows)]
    for name, keys in SECTIONS.items():
        rows = [(f"`{k}`", _shown(defaults(keys)[k]), _meaning(keys, k)) for k in rules(keys)]
        parts += [f"## `{name}`\n", _table(("Key", "Default", "Meaning"), rows)]
    for group in GROUPS:
        options = dict(sorted(TABLE[group].items()))
        listed = [(f"`{name}`", row.keys.__doc__) for name, row in options.items()]
        parts += [f"## `{group}`\n", _table(("Option", "What it is"), listed), _keys(options)]
    experiments = sorted((CONFIGS / "experiment").glob("*.yaml"))
    listed = [(f"`{file.stem}`", _comment(file)) for file in experiments]
    return "\n".join([*parts, "## `+experiment`\n", _table(("Option", "What it is"), listed)])


def _yaml(values: dict[str, Any]) -> str:
    plain = {key: "???" if value is MISSING else value for key, value in values.items()}
    return yaml.safe_dump(plain, sort_keys=False)


def _keys(options: dict[str, Method]) -> str:
    """A row for each key and meaning, with the options that have it grouped by their default."""
    found: dict[tuple[str, str], dict[str, list[str]]] = {}
    for name, row in options.items():
        for key in rules(row.keys):
            default = _shown(defaults(row.keys)[key])
            found.setdefault((key, _meaning(row.keys, key)), {}).setdefault(default, []).append(
                name
            )
    rows = []
    for (key, meaning), owners in sorted(found.items(), key=lambda item: item[0][0]):
        listed = [
            f"{'all' if len(names) == len(options) else ', '.join(names)}: {default}"
            for default, names in owners.items()
        ]
        rows.append((f"`{key}`", "; ".join(listed), meaning))
    return _table(("Key", "Options and default", "Meaning"), rows)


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
