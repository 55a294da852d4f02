"""What `auto` withholds, and how far it says that an RMSSD is in doubt."""

import numpy as np
import pytest
from scipy import signal
from support import noise, true_rmssd

import jaxppg
from jaxppg.simulation import pulse_train

FS = 64
seeds = pytest.mark.parametrize("seed", range(4))


def sinus_s(seed, count, period_s, swing=0.02):
    rng = np.random.default_rng(seed)
    breath = np.cumsum(rng.normal(2 * np.pi * period_s / 4.2, 0.15, count))
    return period_s * (1 + swing * np.sin(breath) + swing / 3 * rng.standard_normal(count))


def through_a_pulse(intervals_s, period_s):
    beats_s = np.cumsum(intervals_s)
    ppg = pulse_train(beats_s, np.ones(len(beats_s)), period_s, FS, int(FS * beats_s[-1]))
    return ppg + 0.01 * noise(len(ppg))


def analysed_both_ways(intervals_s, period_s):
    return jaxppg.analyze(jaxppg.Intervals.of(1e3 * intervals_s)), jaxppg.analyze(
        through_a_pulse(intervals_s, period_s), FS
    )


@pytest.mark.parametrize("cycle", [3, 4, 5, 7])
def test_wenckebach_block_is_no_sinus_rhythm(cycle):
    place = np.arange(900) % cycle
    beats_s = np.cumsum(sinus_s(cycle, 900, 0.8)) + 0.15 * (1 - 0.55**place)
    for result in analysed_both_ways(np.diff(beats_s[place < cycle - 1]), 0.8):
        assert result.summary["hrv_status"] == "irregular"
        assert result.beats["nn"].mean() < 0.1


@seeds
def test_strong_sinus_arrhythmia_is_regular(seed):
    intervals_s = sinus_s(seed, 500, 0.75 + 0.1 * seed, swing=0.13)
    for result in analysed_both_ways(intervals_s, 0.9):
        assert result.summary["irregular_fraction"] < 0.02
        assert result.summary["rmssd_ms"] == pytest.approx(1e3 * np.sqrt(np.mean(np.diff(intervals_s) ** 2)), rel=0.06)


@seeds
def test_twitches_are_not_early_beats(seed):
    simulation, rng = jaxppg.simulate(1800, FS, bpm=52 + 8 * seed, seed=seed), np.random.default_rng(seed)
    ppg = simulation.recording.ppg[:, 0]
    wobble = signal.sosfilt(signal.butter(2, (0.6, 5), "band", fs=FS, output="sos"), noise(len(ppg), seed=seed))
    bursts = np.convolve(np.bincount(rng.integers(len(ppg), size=60), minlength=len(ppg)), np.hanning(100), "same")
    summary = jaxppg.analyze(ppg + 0.6 * bursts * wobble / wobble.std(), FS).summary
    assert summary["n_ectopic"] <= 1
    assert summary["rmssd_ms"] == pytest.approx(true_rmssd(simulation.beats), rel=0.05)


@seeds
def test_without_an_accelerometer_a_stride_is_not_given_as_the_heart(seed):
    rng = np.random.default_rng(seed)
    bpm, time_s = rng.uniform(105, 135), np.arange(300 * FS) / FS
    ppg = jaxppg.simulate(300, FS, bpm=bpm, rmssd_ms=6, seed=seed).recording.ppg[:, 0]
    steps = 2 * np.pi * (rng.uniform(2.6, 2.95) * time_s + 0.3 * np.sin(time_s / 7))
    running = rng.uniform(0.5, 1.5) * (np.sin(steps) + 0.4 * np.sin(steps / 2)) * (time_s > 60)
    rates = jaxppg.analyze(ppg + running, FS).heart_rate
    assert (abs(rates["bpm"] / bpm - 1) > 0.15).mean() < 0.02
    assert rates.query("time_s < 40")["bpm"].between(0.9 * bpm, 1.1 * bpm).all()


@pytest.mark.parametrize("kept", [0.99, 0.9, 0.7, 0.35])
@pytest.mark.parametrize("sign", [1, -1])
def test_flat_topped_pulses_are_timed_rightly_or_withheld(kept, sign):
    simulation = jaxppg.simulate(600, FS, bpm=62, rmssd_ms=18, baseline_swing=0.2)
    ppg = simulation.recording.ppg[:, 0]
    summary = jaxppg.analyze(sign * np.minimum(ppg, np.quantile(ppg, kept)), FS).summary
    assert not abs(summary["rmssd_ms"] / true_rmssd(simulation.beats) - 1) > 0.1
    assert summary["hrv_status"] == "ok" or kept < 0.95


@pytest.mark.parametrize("grid_ms", [1, 1000 / 128])
def test_frozen_intervals_are_no_heartbeats(grid_ms):
    true_ms = np.round(1e3 * sinus_s(0, 900, 0.9) / grid_ms) * grid_ms
    sent_ms = np.r_[true_ms[:400], np.full(200, true_ms[399]), true_ms[600:]]
    result = jaxppg.analyze(jaxppg.Intervals.of(sent_ms))
    assert not result.beats["nn"][402:601].any()
    assert result.beats["nn"].sum() > 690
    assert result.heart_rate.query("380 < time_s < 520")["bpm"].isna().all()
    assert result.summary["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(true_ms) ** 2)), rel=0.05)
    assert jaxppg.analyze(jaxppg.Intervals.of(np.full(400, 800))).summary["hrv_status"] == "missing"


def test_the_doubt_is_the_spread_of_rmssd_over_three_choices_of_intervals():
    # Beats that come only a little early are the ones in doubt.
    recording = jaxppg.simulate(1800, FS, rmssd_ms=25, ectopic=0.05, prematurity=(0.02, 0.12)).recording
    result = jaxppg.analyze(recording)
    beats = result.beats
    choices = beats["nn"], beats["nn"] & (beats["nn_chance"] >= 0.85), beats["nn"] | (beats["nn_chance"] >= 0.15)

    def spread(inside):
        return np.ptp([np.sqrt((beats["ibi_ms"].where(chosen & inside).diff() ** 2).mean()) for chosen in choices])

    expected = [spread(beats["time_s"].between(start, start + 300, "left")) for start in result.hrv["start_s"]]
    assert list(result.hrv["rmssd_doubt_ms"]) == pytest.approx(expected, abs=1e-3)
    assert result.summary["rmssd_doubt_ms"] == pytest.approx(spread(True), abs=1e-3)
    assert result.summary["rmssd_doubt_ms"] > 2


def test_a_clean_night_is_in_no_doubt_and_a_published_method_gives_none(clean):
    assert jaxppg.analyze(clean.recording).summary["rmssd_doubt_ms"] < 0.5
    assert jaxppg.analyze(clean.recording, method="delineator").hrv["rmssd_doubt_ms"].isna().all()
