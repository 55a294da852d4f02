"""Tables for the terminal."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 30


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def print_summary(summary: "pd.DataFrame") -> None:
    """The first recordings, and every failure with its reason."""
    from rich.console import Console
    from rich.table import Table

    figures = {
        "hours": "{:.2f}",
        "n_beats": "{:.0f}",
        "mean_hr_bpm": "{:.1f}",
        "rmssd_ms": "{:.1f}",
        "coverage": "{:.0%}",
    }
    table = Table("recording", "status", "hours", "beats", "bpm", "RMSSD", "coverage", box=None)
    table.columns[0].overflow = "fold"
    for row in summary.assign(hours=summary["duration_s"] / 3600).head(MOST_ROWS).to_dict("records"):
        status = (
            f"ok; no HRV: {row['hrv_status']}" if row["status"] == "ok" and row["hrv_status"] != "ok" else row["status"]
        )
        cells = (form.format(row[name]) if row[name] == row[name] else "" for name, form in figures.items())
        table.add_row(printable(row["recording_id"]), status, *cells)
    Console(markup=False, highlight=False, emoji=False).print(table)
    if len(summary) > MOST_ROWS:
        print(f"... and {len(summary) - MOST_ROWS} more: `jaxppg export --table summary` has them all")
    for row in summary[summary["error"] != ""].to_dict("records"):
        print(printable(f"{row['status']}: {row['recording_id']}: {row['error']}"))
