"""Beats, quality and heart-rate variability from wearable pulse (PPG) recordings.

The names in `__all__` are the public surface. They load on first use, so that importing jaxppg starts nothing.
"""

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxppg.version import __version__

if TYPE_CHECKING:
    from jaxppg.analysis.pipeline import analyze
    from jaxppg.cohort.removal import remove
    from jaxppg.datatypes.errors import DamagedStoreError, InputError, StoreError
    from jaxppg.datatypes.intervals import Intervals
    from jaxppg.datatypes.recording import Recording
    from jaxppg.datatypes.result import Result
    from jaxppg.readers import read
    from jaxppg.report import write_report
    from jaxppg.running.runner import ingest, run
    from jaxppg.simulation import simulate
    from jaxppg.store.reading import Store, open_store
    from jaxppg.study.excluding import exclude
    from jaxppg.study.export import export
    from jaxppg.study.tables import Study
    from jaxppg.validation import composite_metric, validate

_HOMES = {
    "analysis.pipeline": ("analyze",),
    "running.runner": ("ingest", "run"),
    "cohort.removal": ("remove",),
    "report": ("write_report",),
    "study.excluding": ("exclude",),
    "study.export": ("export",),
    "study.tables": ("Study",),
    "datatypes.errors": ("DamagedStoreError", "InputError", "StoreError"),
    "datatypes.intervals": ("Intervals",),
    "readers": ("read",),
    "datatypes.recording": ("Recording",),
    "datatypes.result": ("Result",),
    "simulation": ("simulate",),
    "store.reading": ("Store", "open_store"),
    "validation": ("composite_metric", "validate"),
}
__all__ = [
    "DamagedStoreError",
    "InputError",
    "Intervals",
    "Recording",
    "Result",
    "Store",
    "StoreError",
    "Study",
    "__version__",
    "analyze",
    "composite_metric",
    "exclude",
    "export",
    "ingest",
    "open_store",
    "read",
    "remove",
    "run",
    "simulate",
    "validate",
    "write_report",
]


def _loaded(module: str) -> Any:
    """Loading the libraries makes many objects and no garbage, so looking for some only costs time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return import_module(f"jaxppg.{module}")
    finally:
        if collecting:
            gc.enable()


def __getattr__(name: str) -> Any:
    if name == "kernels":
        return _loaded(name)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_loaded(module), name)
    raise AttributeError(f"module 'jaxppg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
