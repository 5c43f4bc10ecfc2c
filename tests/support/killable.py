"""A run in a process that can be killed, and that is mostly busy writing checkpoints."""

import multiprocessing

from clustlm.pipeline import checkpoints, line  # noqa: F401 (imported once, for every fork)
from tests.support.cli import run


def _run(folder, arguments):
    checkpoints.INTERVAL, checkpoints.MOST_OVERHEAD = 0, 100
    run(folder, *arguments)


def start(folder, *arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    process = context.Process(target=_run, args=(folder, arguments))
    process.start()
    return process
