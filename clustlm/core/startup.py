"""The cores that we may use, and the settings that torch reads only on first import.

The user's own settings take precedence.
"""

import atexit
import ctypes
import gc
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def limit_spinning() -> None:
    """Call this before torch is imported. A later call is harmless but has no effect on torch."""
    # By default OpenMP's threads spin for milliseconds while they wait, which makes short parallel
    # steps many times slower on a busy machine.
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "5000")


@cache
def load_torch_early() -> threading.Thread:
    """Load torch's largest library on another core, while this one sets the run up.

    `dlopen` releases Python's lock, and an import does not. The import reports any failure. The
    library reads the environment as it loads, so join the thread before you change `os.environ`.
    """
    spec = importlib.util.find_spec("torch") if "torch" not in sys.modules else None
    dlopen = getattr(ctypes.CDLL(None), "dlopen", None) if sys.platform == "linux" else None

    def load() -> None:
        if spec and spec.origin and dlopen:
            folder, dlopen.restype = Path(spec.origin).with_name("lib"), ctypes.c_void_p
            if dlopen(bytes(folder / "libtorch_global_deps.so"), os.RTLD_NOW | os.RTLD_GLOBAL):
                dlopen(bytes(folder / "libtorch_cpu.so"), os.RTLD_NOW)

    (thread := threading.Thread(target=load)).start()
    return thread


def hurry_exit() -> None:
    """At exit, skip the last garbage collection and the destructors of torch's C++ objects.

    After work on a GPU nothing is skipped, because Triton and profilers have work to do at exit.
    """
    cuda = sys.modules.get("torch.cuda")
    if not ("triton" in sys.modules or (cuda and cuda.is_initialized())):
        gc.freeze()
        if cuda and sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "on_exit"):
            libc.on_exit(libc._exit, None)  # C runs the last handler first, with the exit status


@cache
def exit_in_full() -> None:
    """Undo `hurry_exit`, because a user's own code may count on the exit to close its files."""
    atexit.unregister(hurry_exit)
    atexit.register(gc.unfreeze)


def control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, for cgroup versions 1 and 2."""
    paths = {"/"}
    with suppress(OSError):
        rows = (line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines())
        paths |= {path for _, names, path in rows if not names or controller in names.split(",")}
    for inner in (Path(path.lstrip("/")) for path in paths):
        for group in (inner, *inner.parents):
            yield from (_GROUPS / group, _GROUPS / controller / group)


@cache
def cpu_quota() -> int | None:
    """A container's CPU limit in cores, rounded up, or None if it has no limit.

    A process in such a container still sees all the cores of the machine.
    """
    quotas, files = [], (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    for group, names in product(control_groups("cpu"), files):
        with suppress(ValueError, OSError):  # with no limit, the time is "max" or -1
            time, period = map(int, " ".join((group / name).read_text() for name in names).split())
            quotas += [-(-time // period)] * (time > 0)
    return min(quotas, default=None)


def obey_cpu_quota() -> None:
    """Start no more threads than the quota can run, or they would spin against each other."""
    if cpu_quota():
        os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))


def usable_cores() -> int:
    """The cores that this process may run on at once."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(seen, cpu_quota() or seen)


def usable_threads() -> int:
    """`OMP_NUM_THREADS`, or else a thread for each core."""
    given = os.environ.get("OMP_NUM_THREADS", "")
    return int(given) if given.isdecimal() and int(given) else usable_cores()
