"""Tables and warnings for the terminal."""

from typing import TYPE_CHECKING

from jaxppg.datatypes.errors import printable

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 30


def provenance(analysis: str, summary: "pd.DataFrame") -> str:
    from jaxppg.store.summary import code_versions

    versions = " and ".join(code_versions(summary))
    return f"analysis {analysis}" + (f", code version {versions}" if versions else "")


def print_warnings(warnings: list[str]) -> None:
    for warning in warnings[:MOST_ROWS]:
        print(printable(f"warning: {warning}"))
    if len(warnings) > MOST_ROWS:
        print(f"... and {len(warnings) - MOST_ROWS} more warnings: the report has them all")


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
