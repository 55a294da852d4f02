"""The rhythm judgement on labelled people, each scored by the model of the fold that left them out."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import jaxppg
from bench.rhythms import FIT, OFF_MS, OFF_SHARE
from jaxppg.methods import rhythm
from jaxppg.methods.rhythm.kernels.network import Kind
from training.hearts import UNKNOWN
from training.people import fold_of, paths_in, read_person

WINDOW_S = 300
# A share of a person's intervals of one kind counts if there are this many; a window, if this much of it is labelled.
FEWEST, LABELLED = 20, 0.9
KINDS = {"normal": [Kind.NORMAL], "early": [Kind.EARLY, Kind.AFTER_EARLY], "irregular": [Kind.IRREGULAR]}


def _windows(result: jaxppg.Result, kind: np.ndarray) -> pd.DataFrame:
    """Whether each labelled window is fit for HRV, is given it, is given it with little doubt, and misleads."""
    ibi, window = result.beats["ibi_ms"], (result.beats["time_s"] // WINDOW_S).astype(int)
    normal, ours = ibi.where(kind == Kind.NORMAL), result.hrv
    labelled, filled = (part.groupby(window).sum() / 1e3 / WINDOW_S for part in (ibi.where(kind != UNKNOWN), normal))
    truth = {"rmssd_ms": (normal.diff() ** 2).groupby(window).mean() ** 0.5, "sdnn_ms": normal.groupby(window).std()}
    right = [(ours[name] - true).abs().le((OFF_SHARE * true).clip(OFF_MS)) for name, true in truth.items()]
    sure = ours["rmssd_doubt_ms"] <= (OFF_SHARE * ours["rmssd_ms"]).clip(OFF_MS)
    table = pd.DataFrame(
        {"fit": filled > FIT, "given": ours["rmssd_ms"].notna(), "sure": sure, "off": ~(right[0] & right[1])}
    )
    return table.loc[labelled.index[labelled > LABELLED]].astype(bool)


def _figures(path: Path, folds: Path) -> dict[str, float]:
    heart = read_person(path)
    # A break in the record has no length of its own.
    time_s = np.cumsum(np.where(heart.interval_s > 0, heart.interval_s, 10))
    beats = jaxppg.Intervals(time_s, np.where(heart.interval_s > 0, 1e3 * heart.interval_s, np.nan), time_s[-1] + 1)
    with mock.patch.object(rhythm, "MODEL", folds / f"rhythm-fold-{fold_of(path)}.npz"):
        result = jaxppg.analyze(beats)
    nn, windows = result.beats["nn"].to_numpy(), _windows(result, heart.kind)
    chosen = {name: np.isin(heart.kind, kinds) for name, kinds in KINDS.items()}
    return {
        **{f"{name} kept %": nn[rows].mean() if rows.sum() >= FEWEST else np.nan for name, rows in chosen.items()},
        "windows given %": windows["given"][windows["fit"]].mean(),
        "misleading %": windows["off"][windows["given"]].mean(),
        "with little doubt %": windows["sure"][windows["fit"]].mean(),
        "of those, misleading %": windows["off"][windows["sure"]].mean(),
    }


def held_out(beats: Path, folds: Path) -> pd.DataFrame:
    """Means over people."""
    people = 100 * pd.DataFrame({(path.parent.name, path.stem): _figures(path, folds) for path in paths_in(beats)}).T
    by_database = people.groupby(level=0)
    table = pd.concat([people.mean().to_frame("all").T, by_database.mean()])
    table.insert(0, "people", [len(people), *by_database.size()])
    return table.reset_index(names="database")
