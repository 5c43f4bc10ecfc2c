"""How a method declares its keys, and how values are checked against them.

A key is an attribute of a `Keys` class: its type says what it takes, and its docstring says
what it means.
"""

import ast
import dataclasses
import difflib
import glob
import inspect
import numbers
import os
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, Self, Union, get_args, get_origin

from clustlm.core.errors import ClustlmError
from clustlm.core.sizes import bytes_in

_TRUTH = dict.fromkeys(("true", "yes", "y", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "n", "off", "0"), False)
_NUMBERS: dict[type, Any] = {int: numbers.Integral, float: numbers.Real, str: numbers.Real}
"""The numbers that may be converted to each type."""


@dataclass(frozen=True)
class Rule:
    """Which values a key takes beyond its type. None always passes."""

    choices: tuple[str, ...] = ()
    """The only texts that it takes. With `at_least`, it takes numbers too."""
    at_least: float | None = None
    at_most: float | None = None
    above: float | None = None
    below: float | None = None
    path: bool = False
    """The value is a file, folder, glob or list that must exist, or else one of `choices`."""
    size: bool = False
    """The value is a number of bytes, with or without a unit."""
    objects: tuple[str, ...] = ()
    """The names of the classes whose instances Python may give instead."""
    stands_for: Callable[[str], Any] | None = None
    """Expands a shorthand, such as `start=tags`, into the step whose result it stands for."""


Natural = Annotated[int, Rule(at_least=0)]
Positive = Annotated[int, Rule(at_least=1)]
Amount = Annotated[float, Rule(at_least=0)]
Share = Annotated[float, Rule(above=0, below=1)]
Size = Annotated[str, Rule(size=True)]
File = Annotated[str, Rule(path=True)]
Files = Annotated[Any, Rule(path=True)]


@typing.dataclass_transform(frozen_default=True, kw_only_default=True)
@dataclass(frozen=True)
class Keys:
    """A set of keys. Each subclass is a frozen dataclass.

    A subclass that declares a key again, to change its default, inherits its rule and docstring.
    """

    group: ClassVar[str] = ""
    """The step that the keys belong to, which messages put before their names."""
    against_collapse = "Check the clusterer's settings"
    """For a clusterer, what to try if nearly all tokens end in one class."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, frozen=True, kw_only=True)

    def why_adaptive(self) -> str | None:
        """If these keys make the model adaptive, the setting that would make it static."""
        return None

    @classmethod
    def of(cls, given: Mapping[str, Any], prefix: str | None = None) -> Self:
        """The given values, converted and checked, with defaults for the other keys."""
        prefix = f"{cls.group}." if prefix is None else prefix
        refuse_unknown(given, rules(cls), prefix)
        values = defaults(cls) | dict(given)
        for name, (kind, rule) in _declared(cls).items():
            key, value = prefix + name, values[name]
            if value is MISSING or (isinstance(value, str) and value == "???"):
                raise ClustlmError(f"{key} is not set. Add {key}=... ({meanings(cls)[name]})")
            if any(base.__name__ in rule.objects for base in type(value).__mro__):
                continue
            if rule.at_least is not None and isinstance(value, str) and value in rule.choices:
                continue
            try:
                values[name] = value = _converted(value, kind)
            except (TypeError, ValueError, KeyError) as error:
                wanted = " or ".join([getattr(kind, "__name__", str(kind)), *rule.objects])
                fault = f"{key}={value!s:.60} is not of type {wanted}"
                if isinstance(error, _ItemError):
                    fault = f"{key} holds {error}"
                raise ClustlmError(f"{fault}. {meanings(cls)[name]}") from error
            for item in value if isinstance(value, list) else [value]:
                if item is not None and (remedy := _broken(rule, item)):
                    raise ClustlmError(f"{key}={item!s:.200}: {remedy}.")
        return cls(**values)


def rules(schema: type[Keys]) -> dict[str, Rule]:
    """The rule of each key."""
    return {name: rule for name, (_, rule) in _declared(schema).items()}


def text_keys(schema: type[Keys]) -> list[str]:
    """The keys that take any text, and not only one of some choices."""
    declared, texts = _declared(schema).items(), (str, str | None)
    return [name for name, (kind, rule) in declared if kind in texts and not rule.choices]


def meanings(schema: type[Keys]) -> dict[str, str]:
    """The docstring of each key. Python does not keep these, so they are read from the source."""
    found = {}
    for base in reversed(schema.__mro__[:-2]):
        for key, after in pairwise(ast.parse(inspect.getsource(base)).body[0].body):  # type: ignore[attr-defined]
            if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[ast.unparse(key.target)] = " ".join(ast.literal_eval(after.value).split())
    return found


def defaults(schema: type[Keys]) -> dict[str, Any]:
    """The default of each key, or `MISSING`."""
    return {
        field.name: field.default if field.default_factory is MISSING else field.default_factory()
        for field in dataclasses.fields(schema)
    }


def refuse_unknown(keys: Iterable[str], known: Collection[str], prefix: str) -> None:
    """Raise for the first of `keys` that is not `known`."""
    for key in keys:
        if key not in known:
            raise ClustlmError(f"Unknown key {prefix}{key}. {suggest(str(key), known, prefix)}")


def suggest(key: str, known: Iterable[str], prefix: str) -> str:
    """The remedy for an unknown key."""
    names = sorted(name for name in known if not name.startswith("_"))
    if close := difflib.get_close_matches(key, names, n=1):
        return f"Did you mean {prefix}{close[0]}?"
    return f"The keys here are: {', '.join(names)}." if names else "This option has no keys."


def _declared(schema: Any) -> dict[str, tuple[Any, Rule]]:
    """The plain type and the rule of each key."""
    found = dict(_declared(schema.__mro__[1])) if schema is not Keys else {}
    for name, hint in inspect.get_annotations(schema).items() if schema is not Keys else ():
        is_optional = get_origin(hint) in (Union, UnionType)  # always `X | None`
        kind, rule = get_args(hint)[0] if is_optional else hint, found.get(name, (0, Rule()))[1]
        if get_origin(kind) is Annotated:
            kind, rule = get_args(kind)
        elif get_origin(kind) is Literal:
            kind, rule = str, Rule(choices=get_args(kind))
        found[name] = kind | None if is_optional else kind, rule
    return found


def _converted(value: Any, kind: Any) -> Any:
    """`value` as the plain type `kind`. Text is read as the command line would read it."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(kind, UnionType):
        is_none = value is None and NoneType in get_args(kind)
        return None if is_none else _converted(value, get_args(kind)[0])
    base = get_origin(kind) or kind
    if base in (list, Any) and isinstance(value, list | tuple):
        return [_item(item, (get_args(kind) or [Any])[0]) for item in value]
    if base is Any or type(value) is base:
        return value
    if base is bool:
        return _TRUTH[str(value).lower()]
    is_truth_for_number = isinstance(value, bool) and base is not str
    if base in _NUMBERS and isinstance(value, str | _NUMBERS[base]) and not is_truth_for_number:
        return base(value)
    raise TypeError


class _ItemError(TypeError):
    """A list is given where one is wanted, but one of its items is wrong."""


def _item(value: Any, kind: type) -> Any:
    try:
        return _converted(value, kind)
    except (TypeError, ValueError, KeyError) as error:
        raise _ItemError(f"{value!r:.60}, which is not of type {kind.__name__}") from error


def _broken(rule: Rule, value: Any) -> str | None:
    """What is wrong with a value, with the remedy."""
    if isinstance(value, str) and value in rule.choices:
        return None
    if rule.size:
        return None if bytes_in(value) else "not a size. Write it as 500K, 3MB, 600M or 2GiB"
    if rule.path:
        path = os.path.expanduser(str(value))
        if os.path.exists(str(value)) or os.path.exists(path) or glob.glob(path, recursive=True):
            return None
        choices = f", or choose from {', '.join(rule.choices)}" if rule.choices else ""
        return f"no such file in {os.getcwd()}. Check the path{choices}"
    if rule.choices and rule.at_least is None:
        return f"unknown value. Choose from {', '.join(rule.choices)}"
    bounds = {
        f"at least {rule.at_least}": rule.at_least is None or value >= rule.at_least,
        f"at most {rule.at_most}": rule.at_most is None or value <= rule.at_most,
        f"above {rule.above}": rule.above is None or value > rule.above,
        f"below {rule.below}": rule.below is None or value < rule.below,
    }
    broken = (bound for bound, holds in bounds.items() if not holds)
    return next((f"out of range. It must be {bound}" for bound in broken), None)
