"""Quoting the user's arguments for Hydra, and rewording Hydra's errors for the user."""

import os
import re
from pathlib import Path

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException

from clustlm.core.errors import ClustlmError
from clustlm.methods.data import Data, PlainText
from clustlm.methods.keys import rules, suggest, text_keys
from clustlm.methods.run import Root
from clustlm.methods.table import GROUPS, TABLE, all_rows

_PACKAGE = Path(__file__).resolve().parent.parent
CONFIGS = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if p.is_dir())
"""Inside the package when installed from a wheel, and beside it in a checkout."""

_OUTPUT_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "cache")
_SWEEP_EXTRA = [f"hydra/launcher/{name}" for name in ("joblib", "submitit_slurm", "submitit_local")]


def for_hydra(arguments: list[str]) -> list[str]:
    """The arguments as Hydra needs them. For an unknown flag, the error suggests `key=value`."""
    for flag in get_args_parser().parse_known_args(arguments)[1]:
        if flag.startswith("-"):
            name, equals, value = flag.lstrip("-").partition("=")
            value = value if equals else [*arguments, "VALUE"][arguments.index(flag) + 1]
            remedy = _spelling(name.replace("-", "_"), value) or "Settings are written key=value."
            raise ClustlmError(f"Unknown flag {flag}. {remedy} See clustlm --help.")
    for group in GROUPS:
        if {f"{group}=null", f"~{group}"} & set(arguments):
            raise ClustlmError(f"{group} needs an option. Choose from {', '.join(TABLE[group])}.")
    if {"-m", "--multirun"} & set(arguments):
        _check_swept_options(arguments)
    if "data" not in map(key_of, arguments):  # the default data set has no keys for files
        file_keys = {f"data.{key}" for key in rules(PlainText).keys() - rules(Data).keys()}
        arguments = ["++" * (a.partition("=")[0] in file_keys) + a for a in arguments]
    return users_configs(arguments) + quote_paths(arguments)


def _check_swept_options(arguments: list[str]) -> None:
    """Refuse a key that only some of a sweep's options have, and name the others."""
    given = {key_of(argument): argument.partition("=")[2] for argument in arguments}
    for key in given:
        group, _, name = key.partition(".")
        rows = TABLE.get(group, {})
        options = [option.strip() for option in given.get(group, "").split(",")]
        has_key = {o: name.partition(".")[0] in rules(rows[o].keys) for o in options if o in rows}
        fitting = ",".join(option for option, has in has_key.items() if has)
        others = ",".join(option for option, has in has_key.items() if not has)
        if name and fitting and others:
            raise ClustlmError(
                f"{key} is a key of {group}={fitting}, but not of {group}={others}. "
                "Run those in a sweep of their own, without it."
            )


def quote_paths(arguments: list[str]) -> list[str]:
    """Quote the values of path keys, in which Hydra would read `,`, `=`, `(` or `1e3` as syntax."""
    path_keys = {key for row in all_rows() for key, rule in rules(row.keys).items() if rule.path}
    sweeping = bool({"-m", "--multirun"} & set(arguments))

    def quote(argument: str) -> str:
        key, equals, value = argument.partition("=")
        name = key.lstrip("+")
        is_output = name in _OUTPUT_KEYS
        if not equals or key.startswith(("-", "~")):
            return argument
        if not (is_output or ("." in name and name.rpartition(".")[2] in path_keys)):
            return f"{key}={quoted(value)}" if _is_misread(name, value, sweeping) else argument
        if not os.path.exists(os.path.expanduser(value)):
            is_interpolated = is_output and re.search(r"\$\{\w+[:.]", value)
            if value in ("", "null") or value[0] in "'\"" or is_interpolated:
                return argument
            if not is_output and value[0] + value[-1] == "[]":
                return f"{key}=[{_quote_each(value[1:-1])}]"
            if sweeping and not is_output:
                return argument if value[0] == "[" else f"{key}={_quote_each(value)}"
        return f"{key}={quoted(os.path.expanduser(value) if is_output else value)}"

    return [quote(argument) for argument in arguments]


def _is_misread(name: str, value: str, sweeping: bool) -> bool:
    """Whether a key takes any text, and Hydra would take `value` for syntax, as it does `<s>`."""
    last = name.rpartition(".")[2]
    if last not in text_keys(Root) and not any(last in text_keys(row.keys) for row in all_rows()):
        return False
    try:
        parsed = OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return True
    return not sweeping if parsed.is_sweep_override() else isinstance(parsed.value(), list | dict)


def users_configs(arguments: list[str]) -> list[str]:
    """The flag that adds the user's own `experiment/` or `configs/` in the working folder."""
    if any(argument.partition("=")[0] in ("-cd", "--config-dir") for argument in arguments):
        return []
    for folder in (Path.cwd() / "configs", Path.cwd()):
        is_checkout = (folder.parent / "clustlm" / "run.py").exists()
        wanted = any(key_of(argument) == "experiment" for argument in arguments)
        if wanted and (folder / "experiment").is_dir() and not is_checkout:
            return [f"--config-dir={folder}"]
    return []


def quoted(text: str) -> str:
    """`text` as a literal string in an override."""
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def key_of(override: str) -> str:
    """The key that an override sets."""
    return override.partition("=")[0].lstrip("+~")


def explain(error: BaseException) -> str:
    """One line for an error from Hydra or OmegaConf."""
    text = " ".join(str(error).split())
    if isinstance(error, MissingConfigException) and error.missing_cfg_file in _SWEEP_EXTRA:
        return 'This launcher is not installed. Install the extra for it: pip install ".[sweep]".'
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        return f"Unknown option {group}={option}. Choose from {', '.join(error.options)}."
    if isinstance(error, OverrideParseException) and os.path.exists(error.override):
        return f"A file needs its key. To train on it, write data.train={error.override}."
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read the argument {error.override!r}. Write key=value, with odd "
            "characters in two pairs of quotes, as in \"key='a|b'\". See clustlm --help."
        )
    if match := re.search(r"Could not override '([^']+)'", text):
        prefix, dot, key = match[1].rpartition(".")
        if match[1] == "experiment":
            return "An experiment is added, not chosen. Write +experiment=NAME."
        node = getattr(error.__cause__, "parent_node", None)
        known = list(node) if node is not None else []
        remedy = suggest(key, known, prefix + dot) if known else "See clustlm --help."
        return f"Unknown key {match[1]}. {(not dot and _spelling(key, '...')) or remedy}"
    if match := re.search(r"Ambiguous value for argument '(.*?)=(.*)' 1\. ", text):
        key, values = match.groups()
        return f"For a list, write '{key}=[{values}]'. To sweep over {values}, add -m."
    return text.partition(" Config search path:")[0].partition(" full_key:")[0]


def _spelling(name: str, value: str) -> str:
    """How to set the key whose last part is `name`, if there is one."""
    keys = {"experiment": "+experiment", "output": "hydra.run.dir"}
    keys |= {key: key for key in (*GROUPS, *rules(Root))}
    keys |= {key: f"arpa.{key}" for key in ("max_ngrams", "prune")}
    for group in GROUPS:
        names = (key for row in TABLE[group].values() for key in rules(row.keys))
        keys = {key: f"{group}.{key}" for key in names} | keys
    key = name if name.partition(".")[0] in GROUPS else keys.get(name)
    return f"Write {key}={value}." if key else ""


def _quote_each(items: str) -> str:
    parts = re.findall(r"'[^']*'|\"[^\"]*\"|[^,\s][^,]*", items)
    return ",".join(part if part[0] in "'\"" else quoted(part.strip()) for part in parts)
