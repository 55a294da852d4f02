"""`auto` on every set: how often its windows mislead, and where their errors come from."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxppg
from bench.corpus import each_scored, means, scored
from jaxppg.validation import Validation
from jaxppg.validation.agreement import nearest
from jaxppg.validation.reference import from_file

WITH_BEATS = (
    *("finger", "icu", "oximeter", "wrist_rest", "wrist_day", "wrist_desk", "polar", "phone"),
    *("arrhythmia", "sleep_rhythm"),
)
# A window misleads if its RMSSD or SDNN is off by both of these, or if normal intervals fill under this share of it.
OFF_SHARE, OFF_MS, LEAST_SINUS = 0.2, 5, 0.1
# The reference's HRV counts where normal intervals fill this share of a window, and its spectra where they fill this.
FIT, WHOLE = 0.6, 0.97
# A shorter last window is no 5-minute figure.
WINDOW_S = 290
PIECE_S, SINUS, PREMATURE, FIBRILLATION = 10, 0, (1, 2), 5
WRONG_RATE = 0.15


def window_figures(validations: list[Validation]) -> dict[str, float]:
    ours, truth = (
        pd.concat(tables, ignore_index=True)
        for tables in ([one.result.hrv for one in validations], [one.reference_hrv for one in validations])
    )
    given = ours["rmssd_ms"].notna() & (ours["end_s"] - ours["start_s"] >= WINDOW_S)
    fit, whole = given & (truth["coverage"] > FIT), given & (truth["coverage"] > WHOLE)
    errors = (ours.select_dtypes("number") - truth.select_dtypes("number")).abs()
    off = [(errors[name] > OFF_MS) & (errors[name] > OFF_SHARE * truth[name]) for name in ("rmssd_ms", "sdnn_ms")]
    no_sinus = given & (truth["coverage"] < LEAST_SINUS)
    return {
        "windows": int((fit | no_sinus).sum()),
        "misleading %": 100 * ((fit & (off[0] | off[1])) | no_sinus)[fit | no_sinus].mean(),
        "RMSSD error ms": errors["rmssd_ms"][fit].mean(),
        "less noise, ms": (ours["rmssd_corrected_ms"] - truth["rmssd_ms"]).abs()[fit].mean(),
        "pNN50 error, points": errors["pnn50_pct"][fit].mean(),
        **{
            f"{band.upper()} error %": 100 * (errors[f"{band}_ms2"] / truth[f"{band}_ms2"])[whole].median()
            for band in ("lf", "hf")
        },
    }


def _row(name: str, validations: list[Validation]) -> dict[str, object]:
    beats = means(validations)
    shown = {
        "f1_pct": "F1 %",
        "nn_kept_pct": "NN kept %",
        "nn_wrong_pct": "NN wrong %",
        "ectopic_kept_pct": "ectopic kept %",
    }
    return {"set": name} | {title: beats[figure] for figure, title in shown.items()} | window_figures(validations)


def every_set(corpus: Path) -> pd.DataFrame:
    return pd.DataFrame(_row(name, each_scored(corpus / name, "auto")) for name in WITH_BEATS)


def _window_errors(path: Path) -> list[tuple[float, float]]:
    """For each whole window, the RMSSD error of `auto`'s choice of intervals alone, and of its timing alone."""
    found, reference = scored(path, "auto"), from_file(path)
    pairs = found.pairs[found.pairs["nn"]]
    index = nearest(pairs["time_s"].to_numpy() - found.metrics["lag_s"], reference.time_s)[0]
    beats = pd.DataFrame({"ecg": reference.ibi_ms, "normal": reference.normal, "pulse": np.nan})
    beats.loc[index, "pulse"] = pairs["ibi_ms"].to_numpy()

    def rmssd(intervals: pd.Series, chosen: pd.Series) -> float:
        return np.sqrt((intervals.where(chosen).diff() ** 2).mean())

    errors = []
    for start_s, end_s in found.result.hrv.dropna(subset="rmssd_ms")[["start_s", "end_s"]].to_numpy():
        if end_s - start_s >= WINDOW_S:
            ecg, normal, pulse = (
                column for _, column in beats[(reference.time_s >= start_s) & (reference.time_s < end_s)].items()
            )
            both = normal & pulse.notna()
            errors.append((rmssd(ecg, pulse.notna()) - rmssd(ecg, normal), rmssd(pulse, both) - rmssd(ecg, both)))
    return errors


def error_sources(corpus: Path) -> pd.DataFrame:
    def row(name: str) -> list[object]:
        errors = [pair for path in sorted((corpus / name).glob("*.npz")) for pair in _window_errors(path)]
        return [name, *np.nanmean(np.abs(errors), axis=0).tolist()]

    return pd.DataFrame(
        map(row, ("finger", "icu", "wrist_day")), columns=["set", "choice alone, ms", "timing alone, ms"]
    )


def rhythm_labels(corpus: Path) -> pd.DataFrame:
    """On the set whose reference is a rhythm for each 10 s."""
    pieces = []
    for path in sorted((corpus / "labelled").glob("*.npz")):
        beats, arrays = jaxppg.analyze(jaxppg.read(path)).beats, np.load(path)
        for start_s, label in zip(arrays["rhythm_s"], arrays["rhythm"], strict=True):
            inside = beats[beats["time_s"].between(start_s, start_s + PIECE_S, "left")]
            pieces.append(
                (
                    label,
                    min(inside["ibi_ms"][inside["nn"]].sum() / 1e3 / PIECE_S, 1),
                    len(inside) > 0 and inside["nn"].all(),
                )
            )
    label, filled, unflagged = np.transpose(pieces)
    shares = {
        "time in sinus rhythm that is `nn`": filled[label == SINUS].mean(),
        "time in atrial fibrillation that is `nn`": filled[label == FIBRILLATION].mean(),
        "pieces with premature beats in which nothing is flagged": unflagged[np.isin(label, PREMATURE)].mean(),
    }
    return pd.DataFrame([(figure, 100 * share) for figure, share in shares.items()], columns=["figure", "%"])


def _rates(paths: list[Path], accelerometer: bool) -> tuple[float, float]:
    """The share of the time that gets a rate, and the share of the time that gets a wrong one."""
    errors = []
    for path in paths:
        recording, truth = jaxppg.read(path), np.load(path)["ref_bpm"]
        found = jaxppg.analyze(recording if accelerometer else jaxppg.Recording(recording.ppg, recording.fs))
        errors += [ours / true - 1 for ours, true in zip(found.heart_rate["bpm"], truth, strict=False) if true > 0]
    return 100 * np.isfinite(errors).mean(), 100 * (np.abs(errors) > WRONG_RATE).mean()


def rates_in_exercise(corpus: Path) -> pd.DataFrame:
    paths = {name: sorted((corpus / name).glob("*.npz")) for name in ("treadmill", "gym", "arm_exercise", "faint")}
    return pd.DataFrame(
        [(name, *_rates(files, True), *_rates(files, False)) for name, files in paths.items()],
        columns=["set", "given %", "wrong %", "with no accelerometer: given %", "wrong %"],
    )


def makers(corpus: Path) -> dict[str, Callable[[], pd.DataFrame]]:
    tables = {"every-set": every_set, "rhythm-labels": rhythm_labels, "error-sources": error_sources}
    return {name: partial(table, corpus) for name, table in (tables | {"exercise": rates_in_exercise}).items()}
