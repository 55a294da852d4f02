"""The labelled people, and hearts drawn from them and from the simulated ones."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxppg.methods.rhythm.kernels.network import Kind
from training import hearts
from training.chance import episodes, log_uniform, often
from training.hearts import UNKNOWN, Heart

# WFDB's symbols, and the databases' names for rhythms.
CONDUCTED, PREMATURE, VENTRICULAR = list("NLRB"), list("AaJSVrF"), list("VrFE")
SINUS = ["?", "N", "SBR", "B", "T", "AB", "PREX", "SR-mPVC-BT", "SR-mPAC-BT"]
RUNS, IRREGULAR = ["SVTA", "VT"], ["AFIB", "AFIB/AFL", "WPWAF", "MAT"]
# Nothing labels a pause, so an interval this long between normal beats is taken for one.
PAUSE_S = 2.5
FOLDS = 2


def paths_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("*/*.npz"))


def fold_of(path: Path) -> int:
    """By the record's name alone, so that it stays the same as people are added."""
    return hashlib.sha256(f"{path.parent.name}/{path.stem}".encode()).digest()[0] % FOLDS


def read_person(path: Path) -> Heart:
    """An interval across a break in the record is 0 s long, and of unknown kind."""
    with np.load(path) as arrays:
        symbol, rhythm = arrays["symbol"].view("S1").astype(str), arrays["rhythm_names"][arrays["rhythm"]]
        interval_s = np.where(symbol == "|", 0, arrays["sample"] / arrays["fs"])
    conducted = np.isin(symbol, CONDUCTED) & np.isin(rhythm, SINUS)
    early = np.isin(symbol, PREMATURE) & np.isin(rhythm, SINUS + RUNS)
    between_conducted = conducted & np.roll(conducted, 1)
    kind = np.select(
        [
            interval_s == 0,
            np.isin(rhythm, IRREGULAR),
            early,
            np.roll(early, 1),
            between_conducted & (interval_s >= PAUSE_S),
            between_conducted,
        ],
        [UNKNOWN, Kind.IRREGULAR, Kind.EARLY, Kind.AFTER_EARLY, Kind.OUTLIER, Kind.NORMAL],
        # Lasting block, junctional rhythm and pacing are as even as sinus rhythm, so they teach nothing.
        UNKNOWN,
    )
    return Heart(interval_s, kind.astype(np.int8), np.isin(symbol, VENTRICULAR))


class People:
    """Pieces of real records. A day's record is drawn only a few times as often as one of twenty minutes."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.hearts = [heart for heart in map(read_person, paths) if (heart.kind != UNKNOWN).any()]
        weights = np.array([(heart.kind != UNKNOWN).sum() for heart in self.hearts]) ** 0.25
        self._shares = np.cumsum(weights) / weights.sum()

    def piece(self, rng: np.random.Generator, count: int) -> Heart:
        """Shorter than `count` if the record is."""
        while True:
            whole = self.hearts[int(np.searchsorted(self._shares, rng.random()))]
            first = rng.integers(max(len(whole.kind) - count, 1))
            piece = whole[first : first + count]
            if (piece.kind != UNKNOWN).mean() > 0.3:
                return piece

    def sinus_piece(self, rng: np.random.Generator, count: int) -> Heart:
        """With no fault of its own, so that known ones can be put in."""
        while True:
            piece = self.piece(rng, count)
            if len(piece.kind) == count and (piece.kind == Kind.NORMAL).all():
                return piece


def _as_another_person(rng: np.random.Generator, heart: Heart, spread: float) -> Heart:
    """People differ in rate, and by this `spread` in variability."""
    known = heart.interval_s > 0
    middle, power = np.median(heart.interval_s[known]), np.exp(rng.normal(0, spread))
    changed = middle * rng.lognormal(-0.02, 0.12) * (heart.interval_s / middle) ** power
    heart.interval_s = known * np.maximum(changed, 0.24)
    return heart


def at_an_unusual_rate(rng: np.random.Generator, heart: Heart) -> Heart:
    """Exercise, infancy and deep sleep: rates that the labelled people seldom have. A fast heart varies less."""
    period_s = log_uniform(rng, 0.27, 0.65) if often(rng, 0.55) else rng.uniform(1.0, 2.1)
    calm = rng.uniform(0.15, 0.6) if period_s < 1 else 1
    heart.interval_s = np.maximum(period_s * (heart.interval_s / np.median(heart.interval_s)) ** calm, 0.25)
    return heart


def _with_faults(rng: np.random.Generator, heart: Heart) -> Heart:
    count = len(heart.kind)
    if often(rng, 0.2):
        heart = hearts.with_sudden_slowings(rng, heart)
    if often(rng, 0.04):
        return hearts.add_wenckebach(rng, heart)
    if often(rng, 0.35):
        heart = hearts.add_early_beats(rng, heart)
    if often(rng, 0.05):
        inside, other = episodes(rng, count, 15, 400), hearts.fibrillating_heart(rng, count)
        heart = Heart(
            *(np.where(inside, *pair) for pair in zip(vars(other).values(), vars(heart).values(), strict=True))
        )
    return hearts.add_pauses(rng, heart) if often(rng, 0.1) else heart


def any_heart(rng: np.random.Generator, people: People, count: int, real_share: float) -> Heart:
    """About `count` intervals: a labelled piece as it is, or else a sinus rhythm with simulated faults.

    The labelled people are mostly old or ill. Simulated hearts add infants, children and athletes.
    """
    if often(rng, real_share):
        heart = people.piece(rng, count)
        return _as_another_person(rng, heart, 0.1) if often(rng, 0.6) else heart
    if often(rng, 0.04):
        return hearts.fibrillating_heart(rng, count)
    if often(rng, 0.4):
        return _with_faults(rng, _as_another_person(rng, people.sinus_piece(rng, count), 0.3))
    if often(rng, 0.33):
        return (hearts.vagal_heart if often(rng, 0.45) else hearts.saturated_heart)(rng, count)
    return _with_faults(rng, hearts.sinus_heart(rng, count))
