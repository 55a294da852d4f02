"""Simulated interval series with a kind for each interval, and faults to put into them or into real ones."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from jaxppg.methods.rhythm.kernels.network import Kind
from training.chance import episodes, log_uniform, smooth_noise

UNKNOWN = -1


@dataclass
class Heart:
    """`ventricular` marks beats that eject less than their filling time allows."""

    interval_s: np.ndarray
    kind: np.ndarray
    ventricular: np.ndarray

    @classmethod
    def of(cls, interval_s: np.ndarray, kind: Kind) -> "Heart":
        return cls(interval_s, np.full(len(interval_s), int(kind)), np.zeros(len(interval_s), bool))

    def __getitem__(self, chosen: slice | np.ndarray) -> "Heart":
        return Heart(*(values[chosen].copy() for values in vars(self).values()))


def _bumps(rng: np.random.Generator, time_s: np.ndarray, every_s: float, rise_s: float, fall_s: float) -> np.ndarray:
    at = np.cumsum(every_s * rng.uniform(0.6, 1.4, int(time_s[-1] / every_s) + 2)) - every_s * rng.random()
    age = time_s[:, None] - at
    return np.exp(-0.5 * (age / np.where(age < 0, rise_s, fall_s)) ** 2) @ rng.uniform(0.4, 1, len(at))


def _sudden_slowings(rng: np.random.Generator, count: int) -> np.ndarray:
    """In log units. A sleeper's heart may slow by over half within a beat or two, and takes some beats to come back."""
    out, age = np.zeros(count), np.arange(-12, 20)
    for at in rng.integers(12, count - 20, rng.integers(1, 5)):
        onset = np.clip((age + 1) / rng.uniform(1, 2.5), 0, 1)
        slowing = (
            rng.uniform(0.12, 0.58) * onset * np.exp(-np.maximum(age - np.argmax(onset) + 12, 0) / rng.uniform(1.1, 5))
        )
        speeding = (
            rng.uniform(0, 0.3) * (rng.random() < 0.6) * np.clip(1 + age / rng.uniform(3, 12), 0, 1) * (1 - onset)
        )
        out[at + age] += slowing - speeding
    return out


def with_sudden_slowings(rng: np.random.Generator, heart: Heart) -> Heart:
    if np.median(heart.interval_s) > 0.6:
        heart.interval_s = heart.interval_s * np.exp(_sudden_slowings(rng, len(heart.kind)))
    return heart


def with_vagal_bursts(rng: np.random.Generator, heart: Heart) -> Heart:
    """The briefest slowings: nearly all in one beat, with a little in the one before, and over within a few."""
    for at in rng.integers(2, len(heart.kind) - 8, rng.integers(1, 5)):
        if heart.interval_s[at] > 0.68:
            lead = rng.uniform(0, 0.3) * (rng.random() < 0.6)
            fading = np.exp(-np.arange(7) / log_uniform(rng, 0.9, 2.5) + np.r_[0, rng.normal(0, 0.2, 6)])
            heart.interval_s[at - 1 : at + 7] *= np.exp(rng.uniform(0.18, 0.52) * np.r_[lead, fading])
    return heart


def sinus_heart(rng: np.random.Generator, count: int) -> Heart:
    """From an athlete to an infant, with breathing as a sine or as the vagal sawtooth, and with arousals."""
    period = 60 / (log_uniform(rng, 32, 200) if rng.random() < 0.4 else rng.uniform(45, 100))
    fast = np.clip(0.7 / period, 1, None)
    breath_s = max(period * rng.uniform(2.6, 6), 1) if rng.random() < 0.85 else rng.uniform(6, 12)
    ends = np.cumsum(
        breath_s * rng.lognormal(0, uneven := rng.uniform(0.03, 0.3), int(2 * count * period / breath_s) + 9)
    )
    depths = rng.lognormal(0, 1.5 * uneven, len(ends))
    sudden, rise, fall = rng.random() < 0.4, rng.uniform(0.08, 0.3), rng.uniform(0.25, 0.6)
    other = rng.uniform(0, 1.2) * np.sin(np.cumsum(0.6 * period * (1 + 0.3 * smooth_noise(rng, count, 4))))
    other = other * (1 + 0.5 * smooth_noise(rng, count, 8)) + rng.uniform(0.05, 0.45) * rng.standard_normal(count)
    step = log_uniform(rng, 0.004, 0.19 / fast**2) * np.exp(rng.uniform(0, 0.35) * smooth_noise(rng, count, 40))
    slow = log_uniform(rng, 0.008, 0.06) * smooth_noise(rng, count, 25)
    interval = np.full(count, period)
    if rng.random() < 0.4:
        surge = _bumps(rng, np.cumsum(interval), rng.uniform(30, 200), *rng.uniform((1.2, 1), (4, 8)))
        slow -= rng.uniform(0.1, 0.45) / fast * surge
    for _ in range(3):
        time_s = np.cumsum(interval) - interval
        phase = np.interp(time_s, ends - ends[0], np.arange(len(ends))) % 1
        wave = (
            np.where(phase < rise, phase / rise, np.exp((rise - phase) / fall)) if sudden else np.sin(2 * np.pi * phase)
        )
        wave = (wave - wave.mean()) / wave.std() * np.interp(time_s, ends, depths) + other
        interval = period * np.exp(slow + np.minimum(step, 0.2) * wave / np.diff(wave).std())
    return Heart.of(np.maximum(interval, 0.25), Kind.NORMAL)


def vagal_heart(rng: np.random.Generator, count: int) -> Heart:
    """A young heart with strong sinus arrhythmia: each breath in lifts the vagal brake, which soon comes back.

    Breaths differ much in length and depth, and the brake is unsteady while it is on.
    """
    period, depth, uneven = rng.uniform(0.55, 1.35), rng.uniform(0.12, 0.5), rng.uniform(0.08, 0.45)
    lengths_s = max(log_uniform(rng, 3, 10), 2.8 * period) * rng.lognormal(0, uneven, count)
    starts_s, strengths = np.cumsum(lengths_s) - lengths_s, np.minimum(rng.lognormal(-0.1, uneven, count), 1.3)
    breathing_in = np.clip(rng.uniform(0.3, 0.65) * rng.lognormal(0, uneven / 2, count), 0.2, 0.8)
    lifting_s, braking_s = log_uniform(rng, 0.4, 2.5), log_uniform(rng, 0.15, 1.5)
    slow = rng.uniform(0.01, 0.06) * smooth_noise(rng, count, 15) + rng.uniform(0, 0.04) * smooth_noise(rng, count, 1.5)
    jitter = depth * rng.uniform(0.02, 0.16) * rng.standard_normal(count)
    interval, time_s, lifted = np.full(count, period), 0.0, 0.0
    for beat in range(count):
        breath = np.searchsorted(starts_s, time_s, "right") - 1
        inside = np.clip((breathing_in[breath] * lengths_s[breath] - time_s + starts_s[breath]) / period + 0.5, 0, 1)
        wanted = strengths[breath] * min(inside, (time_s - starts_s[breath]) / period + 0.3)
        lifted += (wanted - lifted) * (1 - np.exp(-period / (lifting_s if wanted > lifted else braking_s)))
        interval[beat] = period * np.exp(slow[beat] - depth * lifted + jitter[beat] * (1.2 - lifted))
        time_s += interval[beat]
    return Heart.of(interval, Kind.NORMAL)


def saturated_heart(rng: np.random.Generator, count: int) -> Heart:
    """A slow young heart whose vagal brake is nearly full on or full off, with as few as two beats to a breath."""
    slowest, depth = rng.uniform(0.95, 1.5), rng.uniform(0.25, 0.6)
    per_breath = log_uniform(rng, 2.2, 5) * np.exp(rng.uniform(0.1, 0.3) * smooth_noise(rng, count, 1.5))
    drive = rng.uniform(0.5, 1.1) * np.sin(np.cumsum(2 * np.pi / per_breath)) + rng.uniform(-0.5, 0.3)
    drive += rng.uniform(0.2, 0.7) * smooth_noise(rng, count, rng.uniform(0.5, 2)) + 0.2 * smooth_noise(rng, count, 20)
    drive += rng.uniform(0.1, 0.7) * rng.standard_normal(count)
    lifted = 0.42 * np.tanh(log_uniform(rng, 1.2, 4) * drive) + 0.07 * drive + 0.5
    unsteady = rng.uniform(0.015, 0.035) * (rng.standard_normal(count) + smooth_noise(rng, count, 4))
    return Heart.of(slowest * np.exp(unsteady - depth * lifted), Kind.NORMAL)


def fibrillating_heart(rng: np.random.Generator, count: int) -> Heart:
    period, spread = 60 / rng.uniform(50, 160), rng.uniform(0.1, 0.3)
    draws = lfilter([1], [1, -rng.uniform(-0.1, 0.2)], rng.standard_normal(count))
    floor = rng.uniform(0, 0.55)
    interval = period * (
        floor + (1 - floor) * np.exp(spread / (1 - floor) ** 0.7 * draws + 0.03 * smooth_noise(rng, count, 30))
    )
    return Heart.of(np.clip(interval, 0.26, 3), Kind.IRREGULAR)


def clustered_fibrillation(rng: np.random.Generator, count: int) -> Heart:
    """The AV node may favour one interval, or two, and scatter the rest. That must not pass for sinus arrhythmia."""
    heart = fibrillating_heart(rng, count)
    middle_s = np.median(heart.interval_s)
    scattered_s = middle_s * (heart.interval_s / middle_s) ** rng.uniform(1, 1.6)
    favoured_s = middle_s * rng.uniform(0.9, 1.15) * np.where(rng.random(count) < rng.uniform(-0.2, 0.25), 0.58, 1)
    clustered = rng.random(count) < rng.uniform(0.25, 0.65) + 0.1 * smooth_noise(rng, count, 10)
    chosen_s = np.where(clustered, favoured_s * rng.lognormal(0, rng.uniform(0.035, 0.08), count), scattered_s)
    return Heart.of(np.clip(chosen_s, 0.28, 3), Kind.IRREGULAR)


def add_early_beats(rng: np.random.Generator, heart: Heart) -> Heart:
    """Scattered, in bigeminy or trigeminy, or in couplets and short runs; atrial or ventricular."""
    interval, count, pattern = heart.interval_s, len(heart.kind), rng.random()
    chosen = rng.random(count) < log_uniform(rng, 0.003, 0.15)
    if pattern < 0.3:
        chosen |= episodes(rng, count, 6, 2 * count) & (np.arange(count) % rng.choice((2, 2, 3, 4)) == 0)
    chosen &= ~np.roll(chosen, 1)
    if pattern > 0.8:
        for first in np.flatnonzero(chosen & (rng.random(count) < 0.3)):
            chosen[first : first + int(log_uniform(rng, 2, 16))] = True
    chosen[[0, -1]] = False
    usual = np.convolve(np.pad(interval, (4, 0), "edge"), np.ones(5) / 5, "valid")
    # A ventricular beat may come so late that it fuses with the sinus beat, and only its weak pulse shows it.
    ventricular = rng.random() < 0.55
    latest = 0.985 if ventricular else 0.92
    coupling = np.clip(
        rng.uniform(0.5, latest - 0.04) + rng.uniform(0.01, 0.12) * rng.standard_normal(count), 0.4, latest
    )
    # A beat is premature only if it comes before the sinus beat would have.
    early = np.maximum(np.minimum(coupling * usual, latest * interval), 0.24)
    chosen &= early < interval
    after = np.roll(chosen, 1) & ~chosen
    made_up = 1.0 if ventricular else rng.uniform(-0.1, 0.8) * (rng.random() < 0.75)
    heart.interval_s = np.where(chosen, early, interval + after * made_up * np.roll(interval - early, 1))
    heart.kind = np.select([chosen, after], [Kind.EARLY, Kind.AFTER_EARLY], heart.kind)
    heart.ventricular = chosen & ventricular
    return heart


def without_beats(heart: Heart, dropped: np.ndarray) -> Heart:
    """Blocked or unseen beats, whose intervals join the next."""
    dropped = dropped & (np.arange(len(dropped)) < len(dropped) - 1)
    kept = heart[~dropped]
    kept.interval_s = np.diff(np.cumsum(heart.interval_s)[~dropped], prepend=0)
    kept.kind[np.roll(dropped, 1)[~dropped] & (kept.kind != Kind.IRREGULAR)] = Kind.OUTLIER
    return kept


def add_pauses(rng: np.random.Generator, heart: Heart) -> Heart:
    """Sinus arrest, single blocked beats, or short spells of 2:1 block."""
    count, pattern = len(heart.kind), rng.random()
    chosen = rng.random(count) < log_uniform(rng, 0.003, 0.04)
    if pattern < 0.4:
        heart.interval_s = heart.interval_s * np.where(chosen, rng.uniform(1.8, 4, count), 1)
        heart.kind[chosen] = Kind.OUTLIER
        return heart
    if pattern < 0.7:
        chosen |= episodes(rng, count, 4, 40) & (np.arange(count) % rng.choice((2, 2, 3, 4)) == 0)
    return without_beats(heart, chosen)


def add_wenckebach(rng: np.random.Generator, heart: Heart) -> Heart:
    """Conduction slows with each beat, by less each time, until one is blocked: for a few cycles, or throughout."""
    count, usual = len(heart.kind), rng.integers(3, 9)
    inside = episodes(rng, count, 8, 4 * count)
    lengths = np.maximum(usual + rng.integers(-1, 2, count) * (rng.random() < 0.6), 3)
    place = np.concatenate([np.arange(length) for length in lengths[: count // 3 + 1]])[:count]
    blocked = inside & (np.roll(place, -1) == 0)
    delay_s = inside * rng.uniform(0.05, 0.22) * (1 - rng.uniform(0.3, 0.75) ** place)
    heart.interval_s = np.maximum(heart.interval_s + np.diff(delay_s, prepend=0), 0.25)
    heart.kind[inside] = Kind.IRREGULAR
    return without_beats(heart, blocked)
