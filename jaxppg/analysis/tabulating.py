"""From a method's findings to the tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from jaxppg.analysis.settings import Settings
from jaxppg.datatypes.columns import TABLE_STATUS
from jaxppg.datatypes.result import Result, as_table
from jaxppg.datatypes.status import BeatStatus, State, Status
from jaxppg.engine.batching import Job, run_job
from jaxppg.hrv.heart_rate import heart_rate
from jaxppg.hrv.options import HrvOptions
from jaxppg.hrv.series import IRREGULAR, BeatSeries
from jaxppg.hrv.tables import hrv_tables
from jaxppg.methods.shared.conditioning import CELLS_PER_S
from jaxppg.methods.shared.findings import Findings

# The extra columns of beats that HRV makes use of.
USED_BY_HRV = ("early", "amplitude", "timing_error_ms", "nn_chance")
# A night without HRV has a mean rate only if this share of its time with a signal has a rate.
LEAST_RATED_SHARE = 0.2


def _rhythm_counts(series: BeatSeries) -> dict[str, Any]:
    if series.early is None:
        return {"n_ectopic": 0, "n_pauses": np.nan, "irregular_s": np.nan}
    return {
        "n_ectopic": int(np.sum(series.early & (series.status != BeatStatus.EXCLUDED))),
        "n_pauses": int(np.sum(series.status == BeatStatus.PAUSE)),
        "irregular_s": float(series.ibi_ms[series.has(IRREGULAR)].sum() / 1e3),
    }


def _summary(series: BeatSeries, night: dict[str, Any], bpm: np.ndarray) -> dict[str, Any]:
    lengths_s = np.diff(series.state_from_s, append=series.duration_s)
    shares = (np.bincount(series.state, lengths_s, len(State)) / series.duration_s).tolist()
    rated = np.isfinite(bpm)
    if np.isnan(night["mean_hr_bpm"]) and rated.any() and rated.mean() >= LEAST_RATED_SHARE * sum(shares[: State.FLAT]):
        night["mean_hr_bpm"] = float(bpm[rated].mean())
    return {
        "duration_s": series.duration_s,
        "hrv_status": night["hrv_status"],
        **night,
        **_rhythm_counts(series),
        "motion_fraction": shares[State.MOTION],
        "unreadable_fraction": shares[State.UNREADABLE],
        "no_pulse_fraction": shares[State.NO_PULSE] + shares[State.FLAT] + shares[State.MISSING],
        "excluded_fraction": shares[State.EXCLUDED],
    }


def tabulate(
    series: BeatSeries, beats: dict[str, np.ndarray], rates: dict[str, np.ndarray] | None, settings: dict[str, Any]
) -> Job[Result]:
    """`beats` has the beats' quality and extra columns. `rates` is a method's own heart rate, if it counts no beats."""
    windows, hours, night, spectrum = yield from hrv_tables(series, HrvOptions(**settings["hrv"]))
    rates = rates or heart_rate(series)
    leading = {"time_s": series.time_s, "ibi_ms": series.ibi_ms, "quality": beats["quality"]}
    beats = leading | {"nn": series.status == BeatStatus.OK, "status": series.status} | beats
    ends_s = np.append(series.state_from_s[1:], series.duration_s)
    states = {"start_s": series.state_from_s, "end_s": ends_s, "status": series.state}
    tables = {"beats": beats, "heart_rate": rates, "hrv": windows, "hours": hours, "states": states}
    return Result(
        **{name: as_table(columns, TABLE_STATUS[name].labels()) for name, columns in tables.items()},
        summary=_summary(series, night, rates["bpm"]),
        settings=settings,
        _spectrum=spectrum,
    )


def result_of(found: Findings, duration_s: float, settings: Settings) -> Job[Result]:
    changes = np.append(0, 1 + np.flatnonzero(found.state[1:] != found.state[:-1]))
    columns = {"quality": found.quality} | found.extra
    columns = {name: values if values.dtype == bool else values.astype(float) for name, values in columns.items()}
    series = BeatSeries(
        found.time_s,
        found.ibi_ms,
        found.status,
        duration_s,
        changes / CELLS_PER_S,
        found.state[changes],
        **{name: columns.get(name) for name in USED_BY_HRV},
    )
    return tabulate(series, columns, found.heart_rate, settings.as_dict())


def spectrum_of(result: Result) -> list[int]:
    """For a result that was stored without one."""
    return run_job(hrv_tables(series_of(result), HrvOptions(**result.settings["hrv"])))[-1]


def codes_of(table: pd.DataFrame, kind: type[Status]) -> np.ndarray:
    return pd.Index(kind.labels()).get_indexer(table["status"]).astype(np.int8)


def series_of(result: Result) -> BeatSeries:
    """The beats of a finished result, for more HRV of them."""
    beats = result.beats
    extra = {name: beats[name].to_numpy() for name in USED_BY_HRV if name in beats}
    if "early" not in extra and result.settings["method"] == "auto":
        # Format 1 has no such column: an early beat was the first of two ectopic intervals.
        ibi = beats["ibi_ms"]
        extra["early"] = ((beats["status"] == "ectopic") & (ibi < ibi.shift()) & (ibi < ibi.shift(-1))).to_numpy()
    return BeatSeries(
        beats["time_s"].to_numpy(),
        beats["ibi_ms"].to_numpy(),
        codes_of(beats, BeatStatus),
        result.summary["duration_s"],
        result.states["start_s"].to_numpy(),
        codes_of(result.states, State),
        **extra,
    )
