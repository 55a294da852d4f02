"""The figure of one result."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

if TYPE_CHECKING:
    from jaxppg.result import Result

INK, ACCENT = "#1f6f8b", "#d1495b"
STATE_COLOURS = {
    "pulse": "#2a9d8f",
    "motion": "#e9a23b",
    "no_pulse": "#8d99ae",
    "flat": "#5c677d",
    "missing": "#d9dde3",
}


def draw_night(figure: Figure, result: "Result") -> Figure:
    rate, variability, strip = figure.subplots(3, sharex=True, height_ratios=[4, 4, 1])
    unit, seconds = ("h", 3600) if result.summary["duration_s"] > 7200 else ("min", 60)
    rate.plot(result.heart_rate["time_s"] / seconds, result.heart_rate["bpm"], color=INK, linewidth=0.7)
    rate.set_ylabel("heart rate (bpm)")
    variability.hlines(
        result.hrv["rmssd_ms"], result.hrv["start_s"] / seconds, result.hrv["end_s"] / seconds, color=INK
    )
    variability.set(ylabel="RMSSD (ms)", ylim=(0, 1.2 * max(result.hrv["rmssd_ms"].fillna(1))))
    for state, rows in result.states.groupby("status"):
        spans = zip(rows["start_s"] / seconds, (rows["end_s"] - rows["start_s"]) / seconds, strict=True)
        strip.broken_barh(list(spans), (0, 1), color=STATE_COLOURS[str(state)], label=str(state))
    strip.set(yticks=[], xlabel=f"time ({unit})")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure
