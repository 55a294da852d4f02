"""Run kernels over fixed-size batches that fill across recordings.

The work on one recording is a generator, a `Job`, that hands rows to a stage and gets its outputs back:

    filtered = yield from some_stage(rows, order=2)

`run_jobs` advances many jobs together and packs the rows that they offer to the same stage into batches of one shape,
so no length of recording compiles anything. `some_stage.launch` leaves the outputs on the device, and does not wait.
"""

import ctypes
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np

from jaxppg.engine import device, programs
from jaxppg.engine.blocks import Slices
from jaxppg.engine.resident import Part, Rows, Windows, cut_batch, fetch

T = TypeVar("T")
Job = Generator["Request", Any, T]
Argument = np.ndarray | Slices | Windows

_NARROW = {"f": np.dtype(np.float32), "i": np.dtype(np.int32)}


@dataclass(frozen=True)
class Stage:
    """A kernel whose positional arguments and outputs lead with the row axis. Its keyword arguments are static.

    An argument is an array, slices of one, windows of a series on the device, or a tuple of these. A kernel with long
    loops takes `gpu_factor` times as many rows on a GPU, where each batch pays for all their steps.
    """

    kernel: Callable[..., Any]
    cpu_rows: int
    gpu_factor: int = 1

    @property
    def rows(self) -> int:
        widening = device.widening()
        return self.cpu_rows * widening * (self.gpu_factor if widening > 1 else 1)

    def launch(self, *arguments: Argument | tuple[Argument, ...], **static: Any) -> Job[Any]:
        """The outputs as `Rows`."""
        leaves, structure = jax.tree.flatten(arguments)
        return (yield Request(self, tuple(leaves), structure, tuple(sorted(static.items()))))

    def __call__(self, *arguments: Argument | tuple[Argument, ...], **static: Any) -> Job[Any]:
        return fetch((yield from self.launch(*arguments, **static)))


@dataclass(frozen=True, eq=False)
class Request:
    stage: Stage
    rows: tuple[Argument, ...]
    structure: Any
    static: programs.Static

    @cached_property
    def row_types(self) -> tuple[tuple[tuple[int, ...], np.dtype], ...]:
        """Each argument's row shape and device type; nothing wider than 32 bits reaches a kernel."""
        return tuple((array.shape[1:], _NARROW.get(array.dtype.kind, array.dtype)) for array in self.rows)

    @cached_property
    def signature(self) -> tuple[Any, ...]:
        return self.stage, self.static, self.structure, self.row_types


# Which request, which of its rows, and where they sit in the batch.
_Piece = tuple[int, slice, slice]


def _pack(counts: Sequence[int], size: int) -> Iterator[list[_Piece]]:
    pieces: list[_Piece] = []
    filled = 0
    for owner, count in enumerate(counts):
        done = 0
        while done < count:
            take = min(count - done, size - filled)
            pieces.append((owner, slice(done, done + take), slice(filled, filled + take)))
            done, filled = done + take, filled + take
            if filled == size:
                yield pieces
                pieces, filled = [], 0
    if pieces or not any(counts):
        yield pieces


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """XLA's CPU backend uses a buffer in place only if it starts on a 64-byte boundary."""
    raw = np.empty(math.prod(shape) * dtype.itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64)


def _batch(requests: Sequence[Request], position: int, pieces: list[_Piece], size: int) -> Any:
    """One argument's batch, padded with zeros."""
    like = requests[0].rows[position]
    owned: list[Any] = [(requests[owner].rows[position], source, target) for owner, source, target in pieces]
    if isinstance(like, Windows):
        return cut_batch(owned, like, size)
    shape, dtype = requests[0].row_types[position]
    buffer = _aligned_empty((size, *shape), dtype)
    for rows, source, target in owned:
        if isinstance(rows, Slices):
            rows.copy_to(buffer[target], source)
        else:
            buffer[target] = rows[source]
    buffer[pieces[-1][2].stop if pieces else 0 :] = 0
    return buffer


# What each stage gives for no rows. Until it is known, such a request runs a batch of padding, which compiles it.
_NO_ROWS: dict[tuple[Any, ...], Any] = {}


def serve(requests: Sequence[Request]) -> list[Any]:
    """Launch requests that share a signature, and return each one's outputs as `Rows`."""
    first = requests[0]
    size = first.stage.rows
    counts = [len(request.rows[0]) for request in requests]
    key = first.signature, device.current(), size
    if not any(counts) and key in _NO_ROWS:
        return [_NO_ROWS[key]] * len(requests)
    parts: list[list[tuple[list[jax.Array], slice]]] = [[] for _ in requests]
    for pieces in _pack(counts, size):
        batch = [_batch(requests, position, pieces, size) for position in range(len(first.rows))]
        arguments = jax.tree.unflatten(first.structure, batch)
        leaves, structure = jax.tree.flatten(programs.run(first.stage.kernel, first.static, *arguments))
        for owner, _, target in pieces:
            parts[owner].append((leaves, target))

    def outputs(owned: list[tuple[list[jax.Array], slice]]) -> Any:
        rows = [Rows([Part(batches[leaf], at.start, at.stop) for batches, at in owned]) for leaf in range(len(leaves))]
        return jax.tree.unflatten(structure, rows)

    if key not in _NO_ROWS:
        _NO_ROWS[key] = outputs([([programs.zeros(leaf.shape, leaf.dtype) for leaf in leaves], slice(0, 0))])
    return [outputs(owned) if owned else _NO_ROWS[key] for owned in parts]


def run_jobs(jobs: Sequence[Job[T]], serve: Callable[[Sequence[Request]], list[Any]] = serve) -> list[T]:
    """Run jobs to their ends, and return what they return."""
    results: dict[int, T] = {}
    waiting: dict[tuple[Any, ...], dict[int, Request]] = {}

    def advance(index: int, reply: Any) -> None:
        try:
            request = jobs[index].send(reply)
        except StopIteration as stop:
            results[index] = stop.value
        else:
            waiting.setdefault(request.signature, {})[index] = request

    with device.own_settings():
        for index in range(len(jobs)):
            advance(index, None)
        while waiting:
            # The smallest group goes first, so that jobs on a detour catch up with the rest.
            group = waiting.pop(min(waiting, key=lambda signature: len(waiting[signature])))
            for index, reply in zip(group, serve(list(group.values())), strict=True):
                advance(index, reply)
    return [results[index] for index in range(len(jobs))]


def run_job(job: Job[T]) -> T:
    return run_jobs([job])[0]
