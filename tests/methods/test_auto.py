import numpy as np
import pytest
from support import noise, true_rmssd

import jaxppg
from jaxppg.simulation import pulse_train


def nearest(beats, truth):
    return truth.iloc[np.abs(beats["time_s"].to_numpy()[:, None] - truth["time_s"].to_numpy()).argmin(1)].set_index(
        beats.index
    )


def analysed(seconds=600, fs=64, **kind):
    simulation = jaxppg.simulate(seconds, fs, **kind)
    result = jaxppg.analyze(simulation.recording)
    return result, simulation.beats, nearest(result.beats, simulation.beats)


@pytest.mark.parametrize(("fs", "bpm"), [(16, 60), (25, 30), (64, 42), (134.9, 75), (64, 150), (64, 220), (2000, 66)])
def test_every_beat_at_any_rate(fs, bpm):
    result, truth, matched = analysed(300, fs, bpm=bpm, rmssd_ms=1800 / bpm if bpm < 100 else 4)
    assert abs(len(result.beats) - len(truth)) <= 1
    assert result.beats["nn"].mean() > 0.97
    assert (result.beats["ibi_ms"] - matched["ibi_ms"])[result.beats["nn"]].abs().mean() < 4
    assert result.summary["mean_hr_bpm"] == pytest.approx(6e4 / truth["ibi_ms"].mean(), rel=0.005)


@pytest.mark.parametrize(("bpm", "breadth"), [(30, 1), (30, 2), (40, 1), (60, 1)])
def test_a_strong_reflected_wave_is_no_beat(bpm, breadth):
    age = (np.arange(200 * 64)[:, None] / 64 - np.cumsum(60 / bpm * (1 + 0.02 * noise(250)))) / breadth
    ppg = (np.exp(-0.5 * (age / 0.08) ** 2) + 0.5 * np.exp(-0.5 * ((age - 0.3) / 0.1) ** 2)).sum(1)
    summary = jaxppg.analyze(ppg + 0.02 * noise(len(ppg)), 64).summary
    assert summary["mean_hr_bpm"] == pytest.approx(bpm, rel=0.01)
    assert summary["coverage"] > 0.9


@pytest.mark.parametrize(
    "spoil", [lambda g: g * np.nan, lambda g: g * 0, lambda g: np.where(g > 0.935, np.inf, g), lambda g: g - g.mean(0)]
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_useless_accelerometer_does_no_harm(clean, spoil):
    assert jaxppg.analyze(clean.recording.ppg, 64, spoil(clean.recording.acc), 64).summary["coverage"] > 0.98


@pytest.mark.parametrize("fs", [25, 64])
@pytest.mark.parametrize("rmssd_ms", [15, 40, 100])
def test_hrv_is_recovered_without_shrinking(fs, rmssd_ms):
    simulation = jaxppg.simulate(1200, fs, rmssd_ms=rmssd_ms)
    validation = jaxppg.validate(simulation.recording, simulation.beats["time_s"])
    assert validation.result.summary["rmssd_ms"] == pytest.approx(true_rmssd(simulation.beats), rel=0.03)
    for band in ("lf_ms2", "hf_ms2"):
        assert validation.result.summary[band] == pytest.approx(validation.reference_hrv[band].mean(), rel=0.04)


@pytest.mark.parametrize("share", [0.02, 0.15])
def test_ectopic_beats_are_kept_and_neither_interval_is_nn(share):
    result, truth, matched = analysed(ectopic=share)
    early = matched["kind"] == "ectopic"
    assert early.sum() == (truth["kind"] == "ectopic").sum() > 5
    assert not result.beats["nn"][~matched["normal"]].any()
    assert (result.beats["status"][early] == "ectopic").mean() > 0.85
    assert result.summary["n_ectopic"] == pytest.approx(early.sum(), rel=0.15)
    assert result.summary["rmssd_ms"] == pytest.approx(true_rmssd(truth), rel=0.03)


@pytest.mark.parametrize("pattern", [(0.55, 1.05), (0.8, 0.55, 1.05)], ids=["bigeminy", "trigeminy"])
def test_runs_of_ectopic_beats_stay_out_of_hrv(pattern):
    intervals = np.r_[np.full(150, 0.8), np.tile(pattern, 60), np.full(150, 0.8)]
    beats = np.cumsum(intervals)
    result = jaxppg.analyze(pulse_train(beats, np.minimum(intervals / 0.8, 1), 0.8, 64, int(beats[-1] * 64)), 64)
    assert result.beats.query("nn")["ibi_ms"].between(770, 830).all()
    assert result.beats["nn"].sum() > 250


@pytest.mark.parametrize(("bpm", "breaths"), [(60, 15), (60, 6), (75, 20), (50, 10)])
def test_deep_breathing_is_not_flagged(bpm, breaths):
    result, truth, _ = analysed(bpm=bpm, breaths_per_min=breaths, rmssd_ms=150)
    assert result.summary["irregular_fraction"] == 0
    assert result.beats["nn"].mean() > 0.98
    assert result.summary["rmssd_ms"] == pytest.approx(true_rmssd(truth), rel=0.03)


@pytest.mark.parametrize("bpm", [60, 110])
def test_fibrillation_is_flagged_and_has_no_sinus_hrv(bpm):
    result, truth, _ = analysed(bpm=bpm, fibrillation=1)
    assert len(result.beats) == pytest.approx(len(truth), rel=0.03)
    assert result.summary["irregular_fraction"] > 0.9
    assert set(result.hrv["status"]) == {result.summary["hrv_status"]} == {"irregular"}
    assert result.hrv["rmssd_ms"].isna().all()


def test_an_episode_of_fibrillation_leaves_the_rest_measurable():
    result, truth, matched = analysed(2400, fibrillation=0.4)
    assert result.summary["irregular_fraction"] == pytest.approx((truth["kind"] == "fibrillation").mean(), abs=0.06)
    assert (result.beats["nn"] & ~matched["normal"]).sum() <= 8
    assert result.summary["rmssd_ms"] == pytest.approx(true_rmssd(truth), rel=0.05)


@pytest.mark.parametrize("accelerometer", [True, False])
def test_motion_is_not_irregular_and_stays_out_of_hrv(accelerometer):
    simulation = jaxppg.simulate(900, bpm=78, motion=0.3)
    recording = simulation.recording
    result = jaxppg.analyze(recording if accelerometer else jaxppg.Recording(recording.ppg, 64))
    assert result.summary["irregular_fraction"] < 0.05
    assert result.summary["rmssd_ms"] == pytest.approx(true_rmssd(simulation.beats), rel=0.1)
    if accelerometer:
        assert result.summary["motion_fraction"] == pytest.approx(0.3, abs=0.06)
        assert len(result.beats) == pytest.approx(len(simulation.beats), abs=4)


@pytest.mark.parametrize("convert", [lambda g: g * 9.81, lambda g: np.rint(g * 64), lambda g: g * 4096 + 32768])
def test_the_accelerometers_unit_does_not_matter(convert):
    recording = jaxppg.simulate(600, bpm=78, motion=0.3).recording
    result = jaxppg.analyze(recording.ppg, 64, convert(recording.acc[::2]), 32)
    assert result.summary["motion_fraction"] == pytest.approx(0.3, abs=0.07)


def test_time_off_the_wrist_has_no_beats():
    result, _, matched = analysed(1200, off_wrist=0.3)
    assert result.summary["no_pulse_fraction"] == pytest.approx(0.3, abs=0.02)
    assert ((result.beats["time_s"] - matched["time_s"]).abs() > 0.15).sum() <= 6


@pytest.mark.parametrize("other", ["noise", "missing", "flat", "inverted"])
def test_a_poor_channel_does_not_spoil_a_good_one(clean, other):
    good = clean.recording.ppg[:, 0]
    second = {"noise": 5 * noise(len(good)), "missing": good * np.nan, "flat": good * 0, "inverted": -3 * good}[other]
    result = jaxppg.analyze(np.column_stack([second, good]), 64)
    assert result.summary["coverage"] > 0.98
    assert result.summary["rmssd_ms"] == pytest.approx(true_rmssd(clean.beats), rel=0.03)
