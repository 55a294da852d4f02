"""Remake the tables of docs/accuracy.md: python -m bench.accuracy CORPUS [TABLE...] [--beats BEATS]

CORPUS holds the folders that the page describes. Only the text between the page's markers is replaced.
The table `held-out` needs the labelled people in BEATS, and the models of `python -m training.rhythm BEATS --fold K`.
"""

import argparse
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxppg
from bench import papers, people, rhythms
from bench.corpus import PEER, scores
from bench.measuring import OUT
from jaxppg.methods.options import OPTIONS

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
BEATS = {"f1_pct": "F1 %", "nn_mae_ms": "NN error ms", "nn_kept_pct": "NN kept %", "nn_wrong_pct": "NN wrong %"}
HRV = {"rmssd_mae_ms": "RMSSD error ms", "hrv_windows_pct": "windows %"}
RATE = {"hr_mae_bpm": "rate error bpm"}
SETS = {
    "wrist_rest": BEATS | HRV,
    "wrist_day": BEATS | HRV,
    "finger": BEATS | {"ectopic_kept_pct": "ectopic kept %"} | HRV | {"irregular_pct": "flagged irregular %"},
    "af": {"f1_pct": "F1 %", "irregular_pct": "flagged irregular %"},
    "treadmill": {"slot_der_pct": "DER %", "slot_mae_ms": "interval error ms", "slot_corr": "r"} | RATE,
    "gym": RATE,
}
ENGINES = [*OPTIONS, f"{PEER}elgendi", f"{PEER}charlton"]


def markdown(table: pd.DataFrame) -> str:
    def text(cell: object) -> str:
        if not isinstance(cell, float):
            return str(cell)
        if 0.9 < cell < 1:  # Correlations differ in their third digit.
            return f"{cell:.3f}"
        return "" if np.isnan(cell) else f"{cell:.{2 if abs(cell) < 10 else 1}f}"

    rows = [list(table), ["---"] * table.shape[1], *(map(text, row) for row in table.itertuples(index=False))]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def side_by_side(folder: Path) -> pd.DataFrame:
    columns = SETS[folder.name]
    table = pd.DataFrame({engine: scores(folder, engine) for engine in ENGINES}).T[list(columns)]
    table.loc["spectral-hr", [name for name in columns if name not in RATE]] = np.nan
    return table.dropna(how="all").rename(columns=columns).reset_index(names="method")


def simulated_bias() -> pd.DataFrame:
    def bias(method: str, fs: int, bpm: int, rmssd_ms: int) -> dict[str, object]:
        simulation = jaxppg.simulate(8 * 3600, fs, bpm=bpm, rmssd_ms=rmssd_ms, motion=0.05 * (method == "auto"))
        found = jaxppg.validate(simulation.recording, simulation.beats["time_s"], method)
        given = found.result.hrv[["rmssd_ms", "lf_ms2", "hf_ms2"]].dropna()
        errors = 100 * (given.sum() / found.reference_hrv.loc[given.index, list(given)].sum() - 1)
        labels = {"method": method, "Hz": fs, "bpm": bpm, "true RMSSD ms": rmssd_ms}
        return labels | {
            f"{name} bias %": f"{error:+.1f}" for name, error in zip(("RMSSD", "LF", "HF"), errors, strict=True)
        }

    cases = [("auto", fs, 60, rmssd) for fs in (25, 64) for rmssd in (15, 40, 100)] + [
        ("auto", 64, 90, 40),
        ("auto", 64, 120, 15),
    ]
    return pd.DataFrame(bias(*case) for case in cases + [(method, 64, 60, 40) for method in list(OPTIONS)[1:-1]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--beats", type=Path)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    makers = {name: partial(side_by_side, given.corpus / name) for name in SETS} | {"simulated": simulated_bias}
    makers |= papers.makers(given.corpus) | rhythms.makers(given.corpus)
    makers |= {"held-out": partial(people.held_out, given.beats, OUT)} if given.beats else {}
    for name in given.tables or makers:
        table = markdown(makers[name]())
        page, found = re.subn(
            rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{table}\n\g<2>", PAGE.read_text(), flags=re.S
        )
        assert found == 1, name
        PAGE.write_text(page)


if __name__ == "__main__":
    main()
