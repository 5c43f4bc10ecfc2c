"""A composed config to plain, checked settings. Hydra alone would accept `+typo=3`."""

import dataclasses
import difflib
import glob
import inspect
import os
import pkgutil
from collections.abc import Callable, Collection, Iterable
from typing import Any

from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from clustlm.config.root import Root
from clustlm.config.schema import GROUPS, SCHEMAS, Rule
from clustlm.core.errors import ClustlmError

Settings = dict[str, Any]
TARGET = "_target_"


def check(config: DictConfig, typed: Collection[str] = ()) -> Settings:
    """The settings of a run, with each entry of `compare` filled out to whole settings.

    `typed` are the keys given on the command line. An experiment's keys for an option that the
    user has swapped for another are dropped; any other unknown key is an error.
    """
    raw: Any = OmegaConf.to_container(config, resolve=True)
    settings = _check_keys({k: v for k, v in raw.items() if k not in GROUPS}, Root, "")
    export = settings["export"] or []
    settings["export"] = [export] if isinstance(export, str) else export
    steps = {group: _check_step(raw.get(group), group, typed) for group in GROUPS}
    compared = {}
    for label, changes in settings["compare"].items():
        where = f"compare.{label}."
        _refuse_unknown(changes or {}, [*GROUPS[1:], "seed"], where)
        compared[label] = {**settings, **steps, "label": label, "compare": {}, "export": []}
        for group, change in (changes or {}).items():
            if group in GROUPS:
                base = {} if TARGET in change else steps[group]
                change = _check_step({**base, **change}, where + group, typed)  # noqa: PLW2901
            compared[label][group] = change
    return {**settings, **steps, "compare": compared}


def resolve(step: Settings) -> Callable[..., Any]:
    """The function or class that a step names."""
    try:
        return pkgutil.resolve_name(step[TARGET])
    except (ImportError, AttributeError, ValueError) as error:
        raise ClustlmError(
            f"_target_={step[TARGET]} cannot be imported ({error}). "
            "Give module.name, with the module in the working folder or on PYTHONPATH."
        ) from error


def rules(schema: type) -> dict[str, Rule]:
    """The keys of a schema."""
    return {field.name: field.metadata["rule"] for field in dataclasses.fields(schema)}


def suggest(key: str, known: Iterable[str], prefix: str) -> str:
    """The remedy for an unknown key."""
    names = sorted(name for name in known if not name.startswith("_"))
    if close := difflib.get_close_matches(key, names, n=1):
        return f"Did you mean {prefix}{close[0]}?"
    return f"The keys here are: {', '.join(names)}." if names else "This option has no keys."


def _check_step(step: Any, name: str, typed: Collection[str]) -> Settings:
    if not isinstance(step, dict) or TARGET not in step:
        raise ClustlmError(f"{name} must be an option of its group. See clustlm --help.")
    target = step[TARGET]
    keys = {
        key: _check_nested(v, f"{name}.{key}", typed) for key, v in step.items() if key != TARGET
    }
    own = target is not None and target not in SCHEMAS  # then its signature is its schema
    known: Collection[str] = ()
    if target is not None:
        known = inspect.signature(resolve(step)).parameters if own else rules(SCHEMAS[target])
    of_other_options = {key for schema in SCHEMAS.values() for key in rules(schema)} - set(known)
    keys = {k: v for k, v in keys.items() if k not in of_other_options or f"{name}.{k}" in typed}
    if own:
        return {TARGET: target, **keys}
    if target is None:
        _refuse_unknown(keys, (), f"{name}.")
        return {TARGET: None}
    return {TARGET: target, **_check_keys(keys, SCHEMAS[target], f"{name}.")}


def _check_nested(value: Any, name: str, typed: Collection[str]) -> Any:
    if not isinstance(value, dict):
        return value
    if TARGET in value:
        return _check_step(value, name, typed)
    return {key: _check_nested(item, f"{name}.{key}", typed) for key, item in value.items()}


def _check_keys(keys: Settings, schema: type, prefix: str) -> Settings:
    known = rules(schema)
    _refuse_unknown(keys, known, prefix)
    node, checked = OmegaConf.structured(schema), {}
    for key, rule in known.items():
        value = keys.get(key, MISSING)
        if value == MISSING:
            raise ClustlmError(f"{prefix}{key} is not set. Add {prefix}{key}=... ({rule.doc})")
        try:
            node[key] = value
            # Text and containers stay as they are: reading them back would interpolate ${...}.
            plain = isinstance(value, dict | list) or "${" in str(value)
            checked[key] = value if plain else node[key]
        except OmegaConfBaseException as error:
            kind = next(f.type for f in dataclasses.fields(schema) if f.name == key)
            name = getattr(kind, "__name__", kind)
            raise ClustlmError(
                f"{prefix}{key}={value} is not of type {name}. {rule.doc}"
            ) from error
        for item in checked[key] if isinstance(checked[key], list) else [checked[key]]:
            if item is not None and (remedy := _broken(rule, item)):
                raise ClustlmError(f"{prefix}{key}={item}: {remedy}.")
    schema(**checked)
    return checked


def _refuse_unknown(keys: Iterable[str], known: Collection[str], prefix: str) -> None:
    for key in keys:
        if key not in known:
            raise ClustlmError(f"Unknown key {prefix}{key}. {suggest(key, known, prefix)}")


def _broken(rule: Rule, value: Any) -> str | None:
    """What is wrong with a value, with the remedy."""
    if value in rule.choices:
        return None
    if rule.path:
        path = os.path.expanduser(str(value))
        if os.path.exists(str(value)) or os.path.exists(path) or glob.glob(path, recursive=True):
            return None
        choices = f", or choose from {', '.join(rule.choices)}" if rule.choices else ""
        return f"no such file in {os.getcwd()}. Check the path{choices}"
    if rule.choices:
        return f"unknown value. Choose from {', '.join(rule.choices)}"
    bounds = {
        f"at least {rule.at_least}": rule.at_least is None or value >= rule.at_least,
        f"at most {rule.at_most}": rule.at_most is None or value <= rule.at_most,
        f"above {rule.above}": rule.above is None or value > rule.above,
        f"below {rule.below}": rule.below is None or value < rule.below,
    }
    return next(
        (f"out of range. It must be {bound}" for bound, ok in bounds.items() if not ok), None
    )
