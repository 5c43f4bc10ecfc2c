"""Write the config reference from the schema and the configs: `python -m docs.config_reference`."""

import json
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import clustlm.pipeline.sweep_plan  # noqa: F401 (it registers a resolver that the configs use)
from clustlm.config.check import TARGET, rules
from clustlm.config.command_line import CONFIGS
from clustlm.config.root import Root
from clustlm.config.schema import GROUPS, SCHEMAS, Rule

PAGE = Path(__file__).with_name("config.md")
INTRO = """# Config reference

Choose an option with `group=option`, and set one of its keys with `group.key=value`.
`+experiment=name` chooses several at once. `clustlm --help` shows the keys of the options chosen,
and `clustlm --cfg job` the whole config. An unknown key or a value out of range stops the run
before it starts. `hydra.run.dir` and `hydra.sweep.dir` name the output folder.

This page is written by `python -m docs.config_reference` from `configs/` and `clustlm/config/`.
"""


def option_values(group: str) -> dict[str, dict[str, Any]]:
    """The keys and values of each option of a group, as Hydra composes them."""
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        names = sorted(file.stem for file in (CONFIGS / group).glob("*.yaml"))
        composed: Any = {name: compose("config", [f"{group}={name}"])[group] for name in names}
    return {name: OmegaConf.to_container(values) for name, values in composed.items()}


def page() -> str:
    """The whole reference."""
    root = yaml.safe_load((CONFIGS / "config.yaml").read_text())
    rows = [(f"`{key}`", _shown(root[key]), _meaning(rule)) for key, rule in rules(Root).items()]
    parts = [INTRO, "## The run\n", _table(("Key", "Default", "Meaning"), rows)]
    for group in GROUPS:
        options = option_values(group)
        listed = [(f"`{name}`", _comment(CONFIGS / group / f"{name}.yaml")) for name in options]
        parts += [f"## `{group}`\n", _table(("Option", "What it is"), listed), _keys(options)]
    files = sorted((CONFIGS / "experiment").glob("*.yaml"))
    listed = [(f"`{file.stem}`", _comment(file)) for file in files]
    return "\n".join([*parts, "## `+experiment`\n", _table(("Option", "What it is"), listed)])


def _keys(options: dict[str, dict[str, Any]]) -> str:
    """A row for each key and meaning, with the options that have it grouped by their default."""
    found: dict[tuple[str, Rule], dict[str, list[str]]] = {}
    for name, values in options.items():
        for key, rule in rules(SCHEMAS[values[TARGET]]).items() if values[TARGET] else ():
            found.setdefault((key, rule), {}).setdefault(_shown(values[key]), []).append(name)
    rows = []
    for (key, rule), defaults in sorted(found.items(), key=lambda item: item[0][0]):
        owners = [
            f"{'all' if len(names) == len(options) else ', '.join(names)}: {default}"
            for default, names in defaults.items()
        ]
        rows.append((f"`{key}`", "; ".join(owners), _meaning(rule)))
    return _table(("Key", "Options and default", "Meaning"), rows)


def _meaning(rule: Rule) -> str:
    bounds = {"≥": rule.at_least, ">": rule.above, "≤": rule.at_most, "<": rule.below}
    limits = [f"{sign} {bound:,}" for sign, bound in bounds.items() if bound is not None]
    limits += [f"`{choice}`" for choice in rule.choices]
    return f"{rule.doc} ({', '.join(limits)})" if limits else rule.doc


def _shown(value: Any) -> str:
    if value == "???":
        return "required"
    if isinstance(value, dict) and value:
        return "see its file"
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
    PAGE.write_text(page(), encoding="utf-8")
