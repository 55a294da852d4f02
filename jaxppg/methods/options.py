"""Each method's settings. The defaults are the papers' values wherever they give one.

Kept apart from the methods, so that a recipe can be checked without starting JAX.
"""

from dataclasses import dataclass
from typing import Any

from jaxppg.datatypes.errors import InputError


def _one_of(options: Any, name: str, *allowed: Any) -> None:
    if getattr(options, name) not in allowed:
        raise InputError(f"{name} is {getattr(options, name)!r}: choose one of {', '.join(map(str, allowed))}")


def _between(options: Any, name: str, lowest: float, highest: float) -> None:
    if not lowest <= getattr(options, name) <= highest:
        raise InputError(f"{name} is {getattr(options, name)!r}: give {lowest:g} to {highest:g}")


@dataclass(frozen=True)
class AutoOptions:
    min_quality: float = 0.81
    max_timing_error_ms: float = 13.5

    def __post_init__(self) -> None:
        _between(self, "min_quality", 0, 1)


@dataclass(frozen=True)
class RlsSsaOptions:
    rls: bool = True
    ssa: bool = True
    peak_correction: str = "weighted"
    outliers: bool = True
    rate_hz: int = 25
    rls_order: int = 3
    forgetting: float = 0.999
    ssa_solver: str = "covariance"
    outlier_limit: float = 0.4

    def __post_init__(self) -> None:
        _one_of(self, "peak_correction", "weighted", "polynomial", "spline", "none")
        _one_of(self, "rate_hz", 25, 125)
        _one_of(self, "ssa_solver", "covariance", "svd")
        _between(self, "rls_order", 1, 8)
        _between(self, "forgetting", 0.9, 1)


@dataclass(frozen=True)
class ShortestPathOptions:
    feature: str = "fusion"
    channels: tuple[int, ...] = (0, 1)
    exponent: int = 2

    def __post_init__(self) -> None:
        _one_of(self, "feature", "fusion", "peak", "slope", "onset")
        _between(self, "exponent", 1, 4)
        if len(self.channels) not in (1, 2) or not all(isinstance(c, int) and c >= 0 for c in self.channels):
            raise InputError(f"channels is {list(self.channels)}: give one or two channel numbers, counted from 0")


@dataclass(frozen=True)
class PulseQualityOptions:
    threshold: float = 0.8
    index: str = "dtw"
    template: str = "dba"
    template_s: float = 3600.0
    iterations: int = 5
    max_warp_s: float = 0.3
    max_matches: int = 3
    gamma: float = 0.01

    def __post_init__(self) -> None:
        _one_of(self, "index", "dtw", "correlation")
        _one_of(self, "template", "dba", "unconstrained-dba", "soft-dtw")
        _between(self, "threshold", 0, 1)
        _between(self, "template_s", 60, 86400)
        _between(self, "max_matches", 1, 5)
        _between(self, "gamma", 1e-3, 10)


@dataclass(frozen=True)
class DelineatorOptions:
    min_clarity: float = 0.5
    fiducial: str = "upstroke"

    def __post_init__(self) -> None:
        _between(self, "min_clarity", 0, 1)
        _one_of(self, "fiducial", "upstroke", "onset", "peak")


@dataclass(frozen=True)
class SpectralHrOptions:
    """`model` is a file from `jaxppg train`; empty for the shipped one."""

    model: str = ""
    cfar_scale: float = 3.0
    alignment_bpm: float = 3.0


# A recipe that spells out an earlier release's default still names the default analysis, as it did then.
EARLIER_DEFAULTS = {"min_quality": 0.87}
OPTIONS: dict[str, type] = {
    "auto": AutoOptions,
    "rls-ssa": RlsSsaOptions,
    "shortest-path": ShortestPathOptions,
    "pulse-quality": PulseQualityOptions,
    "delineator": DelineatorOptions,
    "spectral-hr": SpectralHrOptions,
}
