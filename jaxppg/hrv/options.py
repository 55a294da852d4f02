"""The settings of HRV."""

from dataclasses import dataclass

import numpy as np

from jaxppg.datatypes.errors import InputError

SPECTRA = ("welch", "lomb-scargle", "autoregressive")
# Half the rate of a heart at 180 bpm.
HIGHEST_HZ = 1.5


@dataclass(frozen=True)
class HrvOptions:
    """`step_s` of 0 means one window after another. `min_coverage` is the share of a window in NN intervals.

    `detrend_lambda` of 0 leaves slow trends in.
    """

    window_s: float = 300.0
    step_s: float = 0.0
    min_coverage: float = 0.5
    min_night_coverage: float = 0.2
    spectrum: str = "welch"
    nonlinear: bool = False
    vlf_hz: tuple[float, ...] = (0.0033, 0.04)
    lf_hz: tuple[float, ...] = (0.04, 0.15)
    hf_hz: tuple[float, ...] = (0.15, 0.4)
    detrend_lambda: float = 0.0
    stress_index: bool = False

    def __post_init__(self) -> None:
        if not 30 <= self.window_s <= 1800:
            raise InputError(f"window_s is {self.window_s:g}: give 30 to 1800 seconds")
        if self.step_s and not self.window_s / 60 <= self.step_s <= 86400:
            raise InputError(f"step_s is {self.step_s:g}: give {self.window_s / 60:g} seconds or more, up to a day")
        if not (0 <= self.min_coverage <= 1 and 0 <= self.min_night_coverage <= 1):
            raise InputError("min_coverage and min_night_coverage are shares: give 0 to 1")
        if self.spectrum not in SPECTRA:
            raise InputError(f"spectrum is {self.spectrum!r}: choose one of {', '.join(SPECTRA)}")
        if self.detrend_lambda and not 10 <= self.detrend_lambda <= 1e5:
            raise InputError(
                f"detrend_lambda is {self.detrend_lambda:g}: give 10 to 100000, or 0 for none; 500 is usual"
            )
        self._check_bands()

    @property
    def drawn_hz(self) -> np.ndarray:
        """The frequencies at which a result keeps the mean spectrum of its windows, to be drawn."""
        return np.linspace(0, max(0.5, self.hf_hz[1]), 101)

    def _check_bands(self) -> None:
        below, reached = "", 0.0
        for name in ("vlf_hz", "lf_hz", "hf_hz"):
            edges = getattr(self, name)
            numbers = len(edges) == 2 and all(type(edge) in (int, float) for edge in edges)
            if not (numbers and 0 <= edges[0] < edges[1] <= HIGHEST_HZ):
                raise InputError(f"{name} is {list(edges)}: give [low, high] in Hz, up to {HIGHEST_HZ}")
            if edges[0] < reached:
                raise InputError(f"{name} begins at {edges[0]:g} Hz, inside {below}: move the edges so that they meet")
            below, reached = name, edges[1]
            object.__setattr__(self, name, tuple(map(float, edges)))

    @property
    def bands(self) -> dict[str, tuple[float, ...]]:
        return {"vlf_ms2": self.vlf_hz, "lf_ms2": self.lf_hz, "hf_ms2": self.hf_hz}
