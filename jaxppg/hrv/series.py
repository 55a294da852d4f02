"""The beats that HRV is computed from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxppg.datatypes.status import BeatStatus, State
from jaxppg.engine.blocks import previous

IRREGULAR = (BeatStatus.IRREGULAR, BeatStatus.HALF_RATE)
# The statuses of intervals that were measured well enough for their rhythm to be judged.
JUDGED = (BeatStatus.OK, BeatStatus.ECTOPIC, BeatStatus.OUTLIER, BeatStatus.PAUSE, *IRREGULAR)
# An interval is in doubt if its chance of being NN lies between these.
POSSIBLY_NN, SURELY_NN = 0.15, 0.85


@dataclass(frozen=True)
class BeatSeries:
    """Beats, and the signal's state as runs: each run starts at `state_from_s`.

    `early` marks premature beats; it is None if the method does not judge rhythm.
    """

    time_s: np.ndarray
    ibi_ms: np.ndarray
    status: np.ndarray
    duration_s: float
    state_from_s: np.ndarray = field(default_factory=lambda: np.zeros(1))
    state: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int8))
    early: np.ndarray | None = None
    amplitude: np.ndarray | None = None
    timing_error_ms: np.ndarray | None = None
    nn_chance: np.ndarray | None = None

    @cached_property
    def nn_ms(self) -> np.ndarray:
        return np.where(self.status == BeatStatus.OK, self.ibi_ms, np.nan)

    @cached_property
    def step_noise_ms2(self) -> np.ndarray:
        """The variance that timing errors add to the difference between each interval and the one before it.

        That difference is t[k] - 2 t[k-1] + t[k-2].
        """
        if self.timing_error_ms is None:
            return np.full(len(self.time_s), np.nan)
        variance = self.timing_error_ms**2
        return variance + 4 * previous(variance, np.nan) + previous(variance, np.nan, 2)

    def doubted_choices(self) -> tuple[np.ndarray, ...]:
        """A strict and a loose choice of NN intervals; none if the method gives no chances."""
        if self.nn_chance is None:
            return ()
        nn, measured = self.status == BeatStatus.OK, self.status != BeatStatus.EXCLUDED
        return nn & (self.nn_chance >= SURELY_NN), nn | (measured & (self.nn_chance >= POSSIBLY_NN))

    def has(self, statuses: tuple[BeatStatus, ...]) -> np.ndarray:
        return np.logical_or.reduce([self.status == status.value for status in statuses])

    def seconds_in(self, state: State, starts_s: np.ndarray, ends_s: np.ndarray) -> np.ndarray:
        edges = np.append(self.state_from_s, self.duration_s)
        total = np.append(0, np.cumsum(np.diff(edges) * (self.state == state)))
        return np.interp(ends_s, edges, total) - np.interp(starts_s, edges, total)

    def state_at(self, times_s: np.ndarray) -> np.ndarray:
        return self.state[np.searchsorted(self.state_from_s, times_s, "right") - 1]


@dataclass(frozen=True)
class Ranges:
    """Ranges of time, each made of one or more spans. `first_span` has the index of each range's first."""

    starts_s: np.ndarray
    ends_s: np.ndarray
    first_span: np.ndarray

    @classmethod
    def single(cls, starts_s: np.ndarray, ends_s: np.ndarray) -> "Ranges":
        return cls(starts_s, ends_s, np.arange(len(starts_s)))

    def total(self, per_span: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_span, self.first_span)
