"""Scans that suit the device they are compiled for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

from jax import lax

# None while a kernel is traced as part of a caller's own program.
_PLATFORM: ContextVar[str | None] = ContextVar("platform", default=None)


@contextmanager
def tracing_for(platform: str) -> Iterator[None]:
    token = _PLATFORM.set(platform)
    try:
        yield
    finally:
        _PLATFORM.reset(token)


def _as_one_function(loop: Callable[..., Any]) -> Callable[..., Any]:
    """With the marks that XLA's CPU backend puts on the smallest loops. They only save time, and JAX may move them."""
    with suppress(ImportError):
        from jax.experimental.scheduling_groups import xla_metadata_call

        return xla_metadata_call(loop, xla_cpu_small_call="true", inlineable="false")
    return loop


def scan(
    step: Callable[..., Any], start: Any, items: Any, *, gpu_unroll: int, reverse: bool = False
) -> tuple[Any, Any]:
    """For small steps, with no matrix product or `keep` in them.

    A GPU pays several launches for each turn of a loop, and fuses what is unrolled. A CPU pays a call for each
    operation of each turn, unless the whole loop is compiled as one function.
    """
    platform = _PLATFORM.get()
    loop = partial(lax.scan, step, reverse=reverse, unroll=1 if platform in ("cpu", None) else gpu_unroll)
    return (_as_one_function(loop) if platform == "cpu" else loop)(start, items)
