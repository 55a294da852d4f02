"""On a machine's first run, find out which programs an analysis will need, and compile them side by side."""

import os
import random
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any

import numpy as np

from jaxppg.analysis.settings import Settings
from jaxppg.datatypes.intervals import Signals
from jaxppg.datatypes.recording import Recording
from jaxppg.engine import device, disk_cache, programs
from jaxppg.engine.batching import Job, run_job
from jaxppg.version import code_version

REHEARSED_S = 60
# An analysis has few large programs, so more threads than this would find nothing to do.
MOST_THREADS = 4
# What a worker expects before it has read a file: the commonest kind of recording.
USUAL = Recording(np.ones(2), 64, np.ones((2, 3)))

_seen: set[tuple[str, Any]] = set()
_SEEING = threading.Lock()


def _stand_in(like: Recording) -> Recording:
    """A minute of noise with the same rates and channels."""
    noise = np.random.default_rng(0).standard_normal
    acc = noise((round(REHEARSED_S * like.acc_fs), 3)) if like.acc_fs else None
    return Recording(noise((round(REHEARSED_S * like.fs), like.ppg.shape[1])), like.fs, acc, like.acc_fs)


def _missing_stamp(settings: Settings) -> Path | None:
    """The cache's entry which will say that this has been rehearsed. A process looks for it only once."""
    with _SEEING:
        if (key := (settings.name, device.current())) in _seen:
            return None
        _seen.add(key)
    stamp = disk_cache.entry_for(f"rehearsed {code_version(settings.method)} {settings.name}", device.current())
    return None if stamp is None or stamp.exists() else stamp


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def compiling_ahead(
    analysis: Callable[[Signals], Job], settings: Settings, like: Signals | None = None
) -> Iterator[None]:
    """Meanwhile other threads compile for recordings `like` this one, or for usual ones while files are being read."""
    expected, no_core_to_spare = like or USUAL, like is not None and _cores() == 1
    if no_core_to_spare or not isinstance(expected, Recording) or not (stamp := _missing_stamp(settings)):
        yield
        return
    # Outputs of ones make no sense, and a method may stumble over them. What it has asked for by then is compiled.
    with programs.rehearsing() as needed, np.errstate(all="ignore"), suppress(Exception):
        run_job(analysis(_stand_in(expected)))
    # The analysis starts on the first program itself, and workers that share a cache each begin somewhere else.
    order = list(dict.fromkeys(needed))[::-1]
    if like is None:
        random.Random().shuffle(order)
    with ThreadPoolExecutor(min(max(_cores() - 1, 1), MOST_THREADS)) as pool:
        for program in order:
            pool.submit(copy_context().run, program.executable)
        try:
            yield
        finally:
            pool.shutdown(cancel_futures=True)
    with suppress(OSError):
        stamp.touch()
