"""The cores that we may use, and the settings that torch and numpy read only on first import.

The user's own settings take precedence.
"""

import atexit
import ctypes
import gc
import importlib.util
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_NUMPY_SWITCHES = ("NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES")


def limit_spinning() -> None:
    """Call this before torch is imported. A later call is harmless but has no effect on torch."""
    # By default OpenMP's threads spin for milliseconds while they wait, which makes short parallel
    # steps many times slower on a busy machine.
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "5000")


def prefer_fast_sort() -> None:
    """Turn off numpy's AVX-512 on Zen 4, where its sort is four times slower than the AVX2 one.

    Counting spends most of its time sorting. The switch affects the whole process, so only our own
    commands call this.
    """
    if "numpy" in sys.modules or os.environ.keys() & set(_NUMPY_SWITCHES):
        return
    with suppress(OSError), open("/proc/cpuinfo") as file:
        if is_zen_4(file.read(4096)) and _numpy_can_switch():
            os.environ[_NUMPY_SWITCHES[0]] = "X86_V4 AVX512_ICL AVX512_SPR"
            try:
                importlib.import_module("numpy")
            finally:
                # A child process must not inherit the setting, because it may use another numpy.
                del os.environ[_NUMPY_SWITCHES[0]]


def load_torch_early() -> None:
    """Start loading torch's largest library on another core, while this one sets the run up.

    `dlopen` is called as a C function, because that releases Python's lock and an import does not.
    Any failure is left for the import of torch to explain.
    """
    spec = importlib.util.find_spec("torch") if "torch" not in sys.modules else None
    if sys.platform != "linux" or not (spec and spec.origin):
        return
    folder, dlopen = Path(spec.origin).with_name("lib"), getattr(ctypes.CDLL(None), "dlopen", None)

    def load(dlopen: Any) -> None:
        if dlopen(bytes(folder / "libtorch_global_deps.so"), os.RTLD_NOW | os.RTLD_GLOBAL):
            dlopen(bytes(folder / "libtorch_cpu.so"), os.RTLD_NOW)

    if dlopen:
        dlopen.restype = ctypes.c_void_p
        threading.Thread(target=load, args=[dlopen]).start()


@contextmanager
def importing_torch() -> Iterator[None]:
    """Pause garbage collection while torch is imported, and then freeze the objects made so far.

    torch's many objects live as long as the process, so scanning them would only waste time.
    """
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def hurry_exit() -> None:
    """At exit, skip the last garbage collection and the destructors of torch's C++ objects.

    The exit status is kept. After work on a GPU nothing is skipped, because Triton reports
    uncollected objects as leaks, and profilers write at exit.
    """
    cuda = sys.modules.get("torch.cuda")
    if "triton" in sys.modules or (cuda and cuda.is_initialized()):
        return
    gc.freeze()
    if cuda and sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "on_exit"):
        libc.on_exit(libc._exit, None)  # C runs the last handler first, and gives it the status


@cache
def exit_in_full() -> None:
    """Undo `hurry_exit`, because a user's own code may count on the exit to close its files."""
    atexit.unregister(hurry_exit)
    atexit.register(gc.unfreeze)


def control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, for cgroup versions 1 and 2."""
    paths = {"/"}
    with suppress(OSError):
        rows = (line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines())
        paths |= {path for _, names, path in rows if not names or controller in names.split(",")}
    for own in (Path(path.lstrip("/")) for path in paths):
        for group in (own, *own.parents):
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


def is_zen_4(cpuinfo: str) -> bool:
    """Whether Linux describes an AMD processor of family 25 with AVX-512."""
    marks = (r"AuthenticAMD", r"cpu family\s*: 25\n", r"\bavx512f\b")
    return all(re.search(mark, cpuinfo) for mark in marks)


def _numpy_can_switch() -> bool:
    """Whether numpy is a wheel of version 2.4 or later, which knows the features that we disable.

    A numpy built for this very processor would refuse to disable them.
    """
    spec = importlib.util.find_spec("numpy")
    packages = Path(spec.origin).parents[1] if spec and spec.origin else Path()
    versions = (re.findall(r"\d+", info.name)[:2] for info in packages.glob("numpy-*.dist-info"))
    is_recent = any(tuple(map(int, version)) >= (2, 4) for version in versions)
    return is_recent and (packages / "numpy.libs").is_dir()
