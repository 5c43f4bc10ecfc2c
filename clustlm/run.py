"""The entry point: `python -m clustlm.run`, or `clustlm`.

If the first argument names a shell command, such as `score`, that command runs. Otherwise the
arguments go to Hydra.
"""

import atexit
import gc
import importlib
import io
import sys
from typing import Any

from clustlm import __version__
from clustlm.commands import COMMANDS
from clustlm.commands.shell import guarded
from clustlm.core.startup import hurry_exit, obey_cpu_quota


def main() -> None:
    """Run the command line. Bad input ends in one line; only our own faults show a traceback."""
    gc.set_threshold(2_000_000)  # a collection over torch's many objects takes half a second
    atexit.register(hurry_exit)
    obey_cpu_quota()
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows its code page may lack some letters
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:]
    if arguments and arguments[0] in COMMANDS:
        module = f"clustlm.commands.{arguments[0]}"
        guarded(lambda: importlib.import_module(module).main(arguments[1:]))
    elif "--version" in arguments:
        print(f"clustlm {__version__}")
    else:
        guarded(lambda: importlib.import_module("clustlm.pipeline.hydra_main").main())


def __getattr__(name: str) -> Any:
    """`job` is imported late, so that the shell commands start without Hydra."""
    if name != "job":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("clustlm.pipeline.hydra_main").job


if __name__ == "__main__":
    main()
