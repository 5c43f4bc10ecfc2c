"""The entry point for Hydra: a run or a sweep from `key=value` arguments."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import hydra
from hydra._internal.hydra import Hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from clustlm.config.command_line import CONFIGS, explain, for_hydra, key_of
from clustlm.core.errors import ClustlmError
from clustlm.core.startup import load_torch_early
from clustlm.pipeline.launch import conclude_sweep, launch

_MAY_SET_MODE = ("experiment", "hydra", "hydra.mode", "hydra.searchpath")


@hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
def job(config: DictConfig) -> float | None:
    """One run, or one job of a sweep."""
    try:
        return launch(config)
    except ClustlmError as error:  # Hydra would put a line of its own before ours
        sys.exit(f"clustlm: {error}")


def main() -> None:
    """Run Hydra on the arguments, and turn its errors into one-line `ClustlmError`s."""
    load_torch_early()
    # Python 3.14 checks that each help text is a string, and Hydra 1.3 has one that is not.
    argparse.ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    sys.path.append(os.getcwd())  # for a `_target_` of the user's own
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise its errors, not print them
    try:
        sys.argv[1:] = for_hydra(sys.argv[1:])
        try:
            with _composing_once(sys.argv[1:]):
                job()
        finally:
            conclude_sweep()
    except (HydraException, OmegaConfBaseException) as error:
        raise ClustlmError(explain(error)) from error


@contextmanager
def _composing_once(arguments: list[str]) -> Iterator[None]:
    """Stop Hydra from composing the whole config a first time, only to read `hydra.mode` from it.

    That takes a tenth of a second. It is kept wherever a flag, an experiment or a key may set the
    mode.
    """
    usual = getattr(Hydra, "get_mode", None)
    may_be_set = any(word.startswith("-") or key_of(word) in _MAY_SET_MODE for word in arguments)
    if usual is None or may_be_set:
        yield
        return
    Hydra.get_mode = lambda *_, **__: None  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = usual  # type: ignore[method-assign]
