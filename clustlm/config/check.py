"""A composed config to plain, checked settings. Hydra alone would accept `+typo=3`."""

from collections.abc import Collection, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from clustlm.core.errors import log
from clustlm.methods import table
from clustlm.methods.build import check_step, known_keys, resolve
from clustlm.methods.keys import defaults, refuse_unknown, rules
from clustlm.methods.run import SECTIONS, Root
from clustlm.methods.table import GROUPS, TABLE, TARGET, Method, Settings, row_of

__all__ = ["TARGET", "check", "resolve"]


def check(
    config: DictConfig, typed: Collection[str] = (), choices: Mapping[str, str] | None = None
) -> Settings:
    """The settings of a run, with each entry of `compare` filled out to whole settings.

    `typed` are the keys given on the command line, and `choices` Hydra's record of its options.
    """
    raw: Any = OmegaConf.to_container(config, resolve=True)
    settings = dict(vars(Root.of({k: v for k, v in raw.items() if k not in GROUPS}, "")))
    export = settings["export"] or []
    settings["export"] = [export] if isinstance(export, str) else export
    settings |= {name: vars(keys.of(settings[name], f"{name}.")) for name, keys in SECTIONS.items()}
    if "data" not in typed:
        raw["data"] = _with_reader(raw.get("data"))

    chosen = {  # by place in the config; `lm@evaluation.baseline` is an option of lm put there
        key.rpartition("@")[2]: TABLE.get(key.partition("@")[0], {}).get(option, Method())
        for key, option in (choices or {}).items()
    }

    def checked(step: Any, name: str) -> Settings:
        return check_step(_without_strays(step, name, typed, chosen), name)

    steps = {group: checked(raw.get(group), group) for group in GROUPS}
    shared = settings | steps
    compared = {}
    for label, changes in settings["compare"].items():
        where = f"compare.{label}."
        refuse_unknown(changes or {}, [*GROUPS[1:], "seed"], where)
        plan: Settings = shared | {"label": label, "compare": {}, "export": [], "refit": False}
        for group, change in (changes or {}).items():
            if group == "seed":
                plan[group] = Root.of({group: change}, where).seed
            else:
                keeps_option = isinstance(change, dict) and TARGET not in change
                step = steps[group] | change if keeps_option else change
                plan[group] = checked(step, where + group)
        compared[label] = plan
    return shared | {"compare": compared}


def _with_reader(data: Any) -> Any:
    """If files were given without `data=`, switch to the reader that their names call for."""
    if isinstance(data, dict) and row_of(data).target and "train" not in known_keys(data):
        files = data.get("train") or data.get("test") or data.get("dev")
        if files and (reader := table.row_for_file("data", files)):
            return data | {TARGET: reader.target}
    return data


def _without_strays(
    step: Any, name: str, typed: Collection[str], chosen: Mapping[str, Method]
) -> Any:
    """`step` without the keys that a config file gave it but only other options have.

    Such keys remain when the user overrides an experiment's option with another, so they are
    dropped with a warning. A key that the user typed is kept, so that `check_step` refuses it.
    """
    if not isinstance(step, dict):
        return step
    step = {key: _without_strays(step[key], f"{name}.{key}", typed, chosen) for key in step}
    if TARGET not in step:
        return step
    known, row = known_keys(step), row_of(step)
    others = {key for other in table.all_rows() for key in rules(other.keys)} - set(known)
    strays = {key: step[key] for key in step if key in others and f"{name}.{key}" not in typed}
    # When a config file replaces only `_target_`, Hydra keeps the previous option's default keys.
    # Nobody set those, so they are dropped without a warning.
    left_over = defaults(chosen.get(name, Method()).keys)
    if ignored := [f"{name}.{key}" for key in strays if left_over.get(key, ...) != step[key]]:
        option = row.name or step[TARGET] or "none"
        message = "Ignoring %s from the config file: the chosen option, %s, has no such key."
        log.warning(message, ", ".join(ignored), option)
    return {key: value for key, value in step.items() if key not in strays}
