"""Compiled kernels on disk. The cache is our own, so that the caller's JAX settings and programs stay out of it."""

import hashlib
import os
import pickle
import platform
import stat
import sys
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxppg.datatypes.errors import one_line
from jaxppg.datatypes.notices import say_once

# Every method and option on one kind of device takes under a tenth of this.
MOST_BYTES = 256 << 20
SUFFIX = ".kernel"
# JAX's settings that choose a device, which an entry's name has anyway. A worker and `analyze` differ in them.
_OF_THE_DEVICE = ("jax_platforms", "jax_platform_name", "jax_default_device")


def _unusable(where: object, cause: str) -> None:
    say_once(
        f"{where}: compiled kernels cannot be kept here ({cause}), so every run compiles them again: "
        "set JAXPPG_CACHE_DIR to a folder of your own"
    )


def folder() -> Path | None:
    """None if the cache is turned off, or if anybody else could write there: entries are executed."""
    chosen = os.environ.get("JAXPPG_CACHE_DIR")
    if chosen == "":
        return None
    path = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxppg")
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        info = path.stat()
    except OSError as error:
        _unusable(path, error.strerror or one_line(error))
        return None
    if os.name == "posix" and (info.st_uid != os.getuid() or info.st_mode & (stat.S_IWGRP | stat.S_IWOTH)):
        _unusable(path, "other users can write to it")
        return None
    return path


@cache
def _processor() -> str:
    """A cluster's nodes share a home folder, and code for one processor can crash another."""
    with suppress(OSError), open("/proc/cpuinfo") as described:
        return next((line for line in described if line.startswith(("flags", "Features"))), "")
    return platform.processor()


def entry_for(program: str, target: jax.Device) -> Path | None:
    """`program` says all of ours that decides what is compiled.

    The name also has every setting of JAX's, known to us or not, so what one setting spoils no other run will load.
    """
    if (path := folder()) is None:
        return None
    versions = jax.__version__, jax.lib.__version__, target.client.platform_version
    settings = [pair for pair in sorted(jax.config.values.items()) if pair[0] not in _OF_THE_DEVICE]
    hardware = platform.machine(), _processor(), target.device_kind, target.id
    described = repr((program, versions, settings, os.environ.get("XLA_FLAGS"), hardware))
    return path / (hashlib.sha256(described.encode()).hexdigest() + SUFFIX)


def trim(path: Path, most_bytes: int = MOST_BYTES) -> None:
    """Drop the entries that were used longest ago. `*-cache` files are entries of jaxppg 0.1."""
    entries = []
    for entry in (*path.glob(f"*{SUFFIX}*"), *path.glob("jit_*-cache")):
        with suppress(OSError):
            entries.append((entry.stat(), entry))
    total = 0
    for info, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        total += info.st_size
        if total > most_bytes:
            with suppress(OSError):
                entry.unlink()


def _save(entry: Path, lowered: Any, compiled: Any) -> None:
    partial = entry.with_name(f"{entry.name}.{uuid.uuid4().hex}")
    try:
        calls_libraries = "custom_call" in lowered.as_text()
        partial.write_bytes(
            zlib.compress(pickle.dumps((calls_libraries, *serialize_executable.serialize(compiled))), 1)
        )
        partial.replace(entry)
    except Exception as error:
        _unusable(entry.parent, getattr(error, "strerror", None) or one_line(error))
        with suppress(OSError):
            partial.unlink()
    trim(entry.parent)


def _load(entry: Path, target: jax.Device, lower: Callable[[], Any]) -> Any:
    # zlib checks the entry's length and checksum.
    calls_libraries, code, in_tree, out_tree = pickle.loads(zlib.decompress(entry.read_bytes()))
    if calls_libraries:
        # JAX sets up LAPACK and its like only as it lowers a call to them. Without that, the program would crash.
        lower()
    with suppress(OSError):
        entry.touch()
    return serialize_executable.deserialize_and_load(code, in_tree, out_tree, target.client, [target])


@contextmanager
def _in_turn(entry: Path) -> Iterator[None]:
    """So that workers which start together compile a program once. Where files cannot be locked, each does."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                lock = entry.with_name(f"{entry.name}.lock")
                fcntl.flock(stack.enter_context(lock.open("w")), fcntl.LOCK_EX)
                stack.callback(lock.unlink, missing_ok=True)
        yield


def load_or_compile(entry: Path, target: jax.Device, lower: Callable[[], Any], compile_it: Callable[[], Any]) -> Any:
    """An entry that cannot be loaded is made again."""
    with suppress(Exception):
        return _load(entry, target, lower)
    with _in_turn(entry):
        with suppress(Exception):
            return _load(entry, target, lower)
        _save(entry, lower(), compiled := compile_it())
        return compiled
