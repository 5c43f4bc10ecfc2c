"""Checking a step and running it, for the command line and the Python API alike.

A method is a plain function. It gets its settings, and whatever else its signature names (`train`,
`dev`, `bigrams`, `partition`, `seed`, ...) from the inputs, each of which is made only on request.
"""

import inspect
import pkgutil
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial, wraps
from typing import Any, TypeVar, get_type_hints

from clustlm.core.errors import ClustlmError
from clustlm.core.startup import exit_in_full
from clustlm.methods.keys import Keys, refuse_unknown, rules
from clustlm.methods.table import TARGET, Settings, find, nested_steps, row_of

R = TypeVar("R")
Check = Callable[..., object]
Inputs = Mapping[str, Callable[[], Any]]
"""What a method may ask for by name, each as a function that gives it."""

WORD = "word"
CLASSES = ("clustering", "partition", "tree")
_REMEDIES = {
    "model": "a model. Choose one, such as lm=word, or leave this step at its default",
    **dict.fromkeys(CLASSES, "word classes. Choose a clusterer, such as exchange, or lm=word"),
    **dict.fromkeys(("bigrams", "ngrams"), "training text. Give data.train"),
    "train": "training text. Give data.train as text, not as counts or shards",
    "tags": "tags, and this text has none. Set data.tagger=en, de or nl, or use data=tagged",
    **dict.fromkeys(("dev", "dev_text"), "held-out text. Give data.dev"),
    **dict.fromkeys(("test", "test_text"), "test text. Give data.test"),
}
"""The remedy for each missing input, in the order of reporting. A missing model is reported first,
because `lm=none` also turns off the held-out split."""


def method(*checks: Check, schema: Any = None) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Let a function with a `keys` parameter take each key as a keyword, and run `checks` first.

    A keyword that is given beside `keys` replaces that key. `schema` is the class of the keys,
    if that is not the parameter's annotation.
    A check takes some of the function's arguments by name, and raises `ClustlmError` if the work
    could not succeed or would not fit in memory. A run also calls the checks before any long work.
    """

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        signature, usual = inspect.signature(function), schema or get_type_hints(function)["keys"]

        @wraps(function)
        def checked(*positional: Any, **named: Any) -> R:
            given = {key: named.pop(key) for key in [*named] if key not in signature.parameters}
            if given or not named.get("keys"):
                base = named.get("keys")
                named["keys"] = type(base).of(vars(base) | given) if base else usual.of(given)
            arguments = signature.bind(*positional, **named).arguments
            for check in checks:
                check(**{name: arguments[name] for name in _names(check) if name in arguments})
            return function(*positional, **named)

        return precheck(*checks)(checked)

    return decorate


def precheck(*checks: Check) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Attach `checks` that run once before any long work, but not on each call of the function.

    This suits a slow check, such as one that reads a file.
    """

    def attach(function: Callable[..., R]) -> Callable[..., R]:
        function.prechecks = (*getattr(function, "prechecks", ()), *checks)  # type: ignore[attr-defined]
        return function

    return attach


def choose(group: str, name: Any, keys: Mapping[str, Any]) -> Settings:
    """The checked step of the method called `name`, or of a user's function or class."""
    if callable(name):
        return check_step({TARGET: name, **keys}, group)
    row = find(group, name)
    if row.target is None:
        raise ClustlmError(f"{group}={name} does nothing. Choose another method.")
    return check_step({TARGET: row.target, **keys}, name if group == "export" else group, row.keys)


def check_step(step: Any, name: str, schema: type[Keys] | None = None) -> Settings:
    """A step with all its keys, converted and checked. `name` is its place in messages."""
    if not isinstance(step, dict) or TARGET not in step:
        raise ClustlmError(f"{name} must be an option of its group. See clustlm --help.")

    def nested(value: Any, place: str) -> Any:
        if isinstance(value, dict) and TARGET not in value:
            return {key: nested(item, f"{place}.{key}") for key, item in value.items()}
        return check_step(value, place) if isinstance(value, dict) else value

    keys = {key: nested(value, f"{name}.{key}") for key, value in step.items() if key != TARGET}
    if row_of(step).target:
        keys = vars((schema or row_of(step).keys).of(keys, f"{name}."))
    elif step[TARGET] is None or not inspect.getfullargspec(resolve(step)).varkw:
        refuse_unknown(keys, known_keys(step), f"{name}.")
    return {TARGET: step[TARGET], **keys}


def known_keys(step: Settings) -> Collection[str]:
    """The keys that a step takes. For a user's own function they are its parameters."""
    is_users = step[TARGET] and not row_of(step).target
    return _names(resolve(step)) if is_users else rules(row_of(step).keys)


def resolve(step: Settings) -> Callable[..., Any]:
    """The function or class that a step names."""
    if callable(step[TARGET]):
        return step[TARGET]
    if not row_of(step).target:
        exit_in_full()
    try:
        return pkgutil.resolve_name(row_of(step).target or step[TARGET])
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise ClustlmError(
            f"_target_={step[TARGET]} cannot be imported ({error}). "
            "Give module.name, with the module in the working folder or on PYTHONPATH."
        ) from error


def needs(steps: Settings) -> dict[str, bool]:
    """The inputs that a step, or a dict of steps, asks for, and whether each is required."""
    wanted: dict[str, bool] = {}
    for step in _parts(steps):
        for name, parameter in _names(resolve(step)).items():
            if name not in (*step, WORD) and not (name == "keys" and row_of(step).target):
                wanted[name] = wanted.get(name, False) or parameter.default is parameter.empty
    return wanted


def check_fit(step: Settings, name: str, offered: Collection[str]) -> None:
    """Refuse a step that needs what is not `offered`. This reads no data."""
    missing = [need for need, required in needs(step).items() if required and need not in offered]
    for need in sorted(missing, key=lambda need: [*_REMEDIES, need].index(need)):
        inputs = ", ".join(known for known in (*_REMEDIES, "vocabulary") if known in offered)
        other = f"`{need}`. Set +{name}.{need}=..., or rename it to one of {inputs}"
        remedy = _REMEDIES.get(need, other)
        raise ClustlmError(f"{name if '=' in name else f'The chosen {name}'} needs {remedy}.")


def check_ahead(
    steps: Settings, inputs: Inputs, passed: list[Any], later: Collection[str] = ()
) -> None:
    """Run the checks of a step or a dict of steps, except those that ask for an input in `later`.

    `passed` records the checks that have succeeded, so that none is run twice.
    """
    for step in _parts(steps):
        for check in getattr(resolve(step), "prechecks", ()):
            is_ready = (_names(check).keys() - step.keys()).isdisjoint(later)
            if is_ready and (check, step) not in passed:
                check(**_arguments(check, step, inputs))
                passed.append((check, step))


def build(step: Settings, inputs: Inputs, name: str = "method") -> Any:
    """Run a checked step, and first the steps inside it."""
    check_fit(step, name, inputs)

    def made(value: Any) -> Any:
        if isinstance(value, dict) and TARGET in value:
            return build(value, inputs, name) if value[TARGET] else None
        return {k: made(item) for k, item in value.items()} if isinstance(value, dict) else value

    function = resolve(step)
    values = {key: made(value) for key, value in _expanded(step).items() if key != TARGET}
    arguments = _arguments(function, {**step, **values}, inputs)
    if row_of(step).target:
        return function(**arguments)
    bound = partial(function, **arguments | values)
    return (lambda word: bound(word=word)) if _maps_words(step) else bound()


def _maps_words(step: Settings) -> bool:
    """Whether a step is a user's function of a `word`. Its result is then that function itself."""
    word = None if WORD in step else _names(resolve(step)).get(WORD)
    return word is not None and word.default is word.empty


def _names(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(function).parameters.items()
    return {name: p for name, p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def _arguments(function: Callable[..., Any], step: Settings, inputs: Inputs) -> dict[str, Any]:
    """What `function` asks for by name: the step's keys, singly or as `keys`, and inputs."""
    values, row = {key: value for key, value in step.items() if key != TARGET}, row_of(step)
    given = values | {"keys": row.keys(**values)} if row.target else values
    names = (name for name in _names(function) if name in given or name in inputs)
    return {name: given[name] if name in given else inputs[name]() for name in names}


def _expanded(step: Settings) -> Settings:
    """The step, with each shorthand such as `start=tags` replaced by the step it stands for."""
    return step | {
        key: rule.stands_for(step[key])
        for key, rule in rules(row_of(step).keys).items()
        if rule.stands_for and isinstance(step[key], str)
    }


def _parts(steps: Settings) -> Iterator[Settings]:
    return (part for step in nested_steps(steps) for part in nested_steps(_expanded(step)))
