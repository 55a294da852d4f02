"""A store's table of recordings, from its markers alone."""

from collections import defaultdict
from typing import Any

import pandas as pd

from jaxppg.datatypes.columns import COLUMNS
from jaxppg.datatypes.errors import DamagedStoreError
from jaxppg.store import exclusions, groups, layout, writing
from jaxppg.store.backends import Backend
from jaxppg.store.layout import ADJUSTED, EXCLUSIONS, FAILURE, RESULT, SIGNALS, Marker

LEADING = ("recording_id", "subject", "night", "status", "error", "analysis", "start")
ALWAYS = ("duration_s", "n_beats", "mean_hr_bpm", "rmssd_ms", "rmssd_doubt_ms", "coverage", "irregular_fraction")
TRAILING = ("code_version", "duplicate_of", "n_exclusions", "user_exclusion", "label_warning")
NOT_ADJUSTED = "its exclusions are not applied yet: repeat `jaxppg exclude` or `jaxppg run`"


def _figures(
    signals: Marker, result: Marker, excluded: list[exclusions.Exclusion], adjusted: Marker | None
) -> dict[str, Any]:
    if spans := exclusions.spans_of(excluded, signals["duration_s"]):
        if adjusted is None or not exclusions.is_adjusted(adjusted, result, spans):
            return {"error": NOT_ADJUSTED}
        result = adjusted
    return {"status": "ok", **groups.with_nan(result["summary"]), "code_version": result["code_version"]}


def _row(key: str, markers: dict[str, Any], analysis: str) -> dict[str, Any]:
    """One recording's line, from its markers by kind."""
    damage = [str(marker) for marker in markers.values() if isinstance(marker, DamagedStoreError)]
    sound = {kind: marker for kind, marker in markers.items() if isinstance(marker, dict)}
    failure = sound.get(FAILURE) or sound.get(f"{FAILURE}.{analysis}")
    signals, result = sound.get(SIGNALS), sound.get(f"{RESULT}.{analysis}")
    about = signals or failure or result or {}
    excluded = exclusions.within(exclusions.listed(sound.get(EXCLUSIONS)), about.get("duration_s", 0))
    row = {"recording_id": about.get("recording_id", key), "status": "pending", "error": "", "analysis": analysis}
    row |= {name: about.get(name) or "" for name in ("subject", "night", "start")}
    row |= dict.fromkeys(TRAILING, "") | {
        "n_exclusions": len(excluded),
        "label_warning": "; ".join(about.get("warnings", ())),
    }
    row["user_exclusion"] = "; ".join(one.reason or "no reason given" for one in excluded if one.start_s is None)
    if failure:
        row |= {"status": "failed", "error": failure["error"]}
    elif damage or (result and not signals):
        row |= {"status": "damaged", "error": damage[0] if damage else f"its signals are missing: {layout.MEND}"}
    elif signals and result and writing.is_of(result, signals):
        row |= _figures(signals, result, excluded, sound.get(f"{ADJUSTED}.{analysis}"))
    return row | {"covariates": about.get("covariates", {}), "content": signals and layout.content_of(signals["group"])}


def _name_duplicates(rows: list[dict[str, Any]]) -> None:
    """Of recordings with the same signals, the one that counts is usable, and has the plainest name."""
    first: dict[str, str] = {}
    for row in sorted(
        rows, key=lambda row: (row["status"] != "ok", bool(row["user_exclusion"]), len(row["recording_id"]))
    ):
        if (content := row.pop("content")) and first.setdefault(content, row["recording_id"]) != row["recording_id"]:
            row["duplicate_of"] = first[content]


def summary_of(backend: Backend, analysis: str, only: str | None = None) -> pd.DataFrame:
    """Of every recording, or of `only` one."""
    kinds = {SIGNALS, FAILURE, EXCLUSIONS, *(f"{kind}.{analysis}" for kind in (RESULT, FAILURE, ADJUSTED))}
    listed = layout.marker_names(backend) if only is None else [layout.marker_name(only, kind) for kind in kinds]
    names = [name for name in listed if name.partition(".")[2] in kinds]
    by_key: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, marker in layout.read_markers(backend, names).items():
        key, _, kind = name.partition(".")
        by_key[key][kind] = marker
    rows = sorted(
        (_row(key, markers, analysis) for key, markers in by_key.items()), key=lambda row: row["recording_id"]
    )
    _name_duplicates(rows)
    covariates = pd.DataFrame([row.pop("covariates") for row in rows])
    table = pd.DataFrame(rows)
    figures = [name for name in table if name not in TRAILING]
    table = table.reindex(columns=list(dict.fromkeys([*LEADING, *figures, *ALWAYS, *TRAILING])))
    covariates = covariates.rename(columns=lambda name: f"{name}_covariate" if name in COLUMNS else name)
    return pd.concat([table, covariates], axis=1)


def code_versions(summary: pd.DataFrame) -> list[str]:
    return sorted(set(summary["code_version"]) - {""})


def warnings_of(summary: pd.DataFrame) -> list[str]:
    """What anyone who reads these results should know first."""
    found = []
    versions = summary.loc[summary["status"] == "ok", "code_version"].value_counts()
    if len(versions) > 1:
        mixed = ", ".join(f"{count} by {version}" for version, count in versions.items())
        found.append(f"the results are of mixed code versions ({mixed}): `jaxppg run STORE --out STORE` makes them one")
    for row in summary[(summary["duplicate_of"] != "") | (summary["label_warning"] != "")].to_dict("records"):
        if row["duplicate_of"]:
            found.append(
                f"{row['recording_id']} is a duplicate of {row['duplicate_of']}, with identical "
                "signals, and is not counted twice"
            )
        if row["label_warning"]:
            found.append(f"{row['recording_id']}: {row['label_warning']}")
    return found
