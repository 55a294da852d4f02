"""A clean signal, altered in the ways that trip other tools."""

import numpy as np
import pytest
from scipy import signal
from support import METHODS, noise

import jaxppg
from jaxppg.simulation import pulse_train

FS = 64


@pytest.fixture(scope="module")
def ppg(clean):
    return clean.recording.ppg[:, 0].astype(float)


@pytest.fixture(scope="module")
def original(ppg):
    return jaxppg.analyze(ppg, FS).beats


def assert_same_beats(found, expected, where=lambda time: time > 0, within_s=1e-3):
    found, expected = found[where(found["time_s"])], expected[where(expected["time_s"])]
    np.testing.assert_allclose(found["time_s"], expected["time_s"], atol=within_s, rtol=0)
    assert list(found["nn"]) == list(expected["nn"])


@pytest.mark.parametrize("size", [1e4, -1e4, 1e12, np.inf])
def test_one_huge_sample(ppg, original, size):
    spiked = ppg.copy()
    spiked[300 * FS] = size
    assert_same_beats(jaxppg.analyze(spiked, FS).beats, original, lambda time: abs(time - 300) > 10)


@pytest.mark.parametrize("loudness", [30, 1e4])
def test_loud_noise_at_the_start(ppg, original, loudness):
    beats = jaxppg.analyze(np.r_[loudness * noise(100 * FS), ppg[100 * FS :]], FS).beats
    assert_same_beats(beats, original, lambda time: time > 112)
    assert not beats.query("time_s < 100")["nn"].any()


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize(("value", "reason"), [(np.nan, "missing"), (0.0, "flat"), (5e3, "flat")])
def test_a_minute_without_signal(ppg, method, value, reason):
    result = jaxppg.analyze(np.r_[ppg[: 200 * FS], np.full(60 * FS, value), ppg[260 * FS :]], FS, method=method)
    assert result.beats.query("200 < time_s < 260").empty
    after = result.beats.query("time_s > 260").iloc[0]
    assert np.isnan(after["ibi_ms"])
    assert not after["nn"]
    assert result.states.query("start_s <= 230 < end_s")["status"].item() == reason
    assert result.heart_rate.query("210 < time_s < 250")["bpm"].isna().all()


@pytest.mark.parametrize("alter", [lambda x: -x, lambda x: 1e-9 * x, lambda x: x + 1e9, lambda x: 1e20 - 1e18 * x])
def test_polarity_scale_and_offset(ppg, original, alter):
    assert_same_beats(jaxppg.analyze(alter(ppg), FS).beats, original, within_s=2e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["white", "drifting", "filtered", "counts", "hum"])
def test_only_noise(kind, seed):
    white = noise(600 * FS, seed=seed).astype(float)
    made = {
        "white": white,
        "drifting": white.cumsum(),
        "filtered": signal.sosfilt(signal.butter(2, (0.7, 2.5), "band", fs=FS, output="sos"), white),
        "counts": 2000 + np.rint(0.4 * white),
        "hum": white + 20 * np.sin(2 * np.pi * 50 * np.arange(len(white)) / FS),
    }
    result = jaxppg.analyze(made[kind], FS)
    assert not result.beats["nn"].any()
    assert result.hrv["rmssd_ms"].isna().all()
    assert result.summary["hrv_status"] == "no_pulse"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("value", "reason"), [(np.nan, "missing"), (7.0, "flat")])
def test_no_signal_gives_the_same_columns_and_no_rows(ppg, method, value, reason):
    result = jaxppg.analyze(np.full(5000, value), FS, method=method)
    assert result.beats.empty
    assert result.beats.dtypes.equals(jaxppg.analyze(ppg, FS, method=method).beats.dtypes)
    assert result.summary["hrv_status"] == reason
    assert np.isnan([result.summary["rmssd_ms"], result.summary["mean_hr_bpm"]]).all()


@pytest.mark.parametrize("kept", [0.9, 0.6])
def test_clipped_tops(ppg, original, kept):
    clipped = np.minimum(ppg, np.quantile(ppg, kept))
    beats = jaxppg.analyze(clipped, FS).beats
    assert beats.query("nn")["ibi_ms"].between(740, 1020).all()
    # Where the baseline swings over the limit, a whole upstroke is lost.
    rises = np.array([np.ptp(clipped[max(int(FS * time) - 8, 0) :][:20]) for time in original["time_s"]])
    assert (rises > 0.2).sum() <= len(beats) <= len(original)
    # Only pulses that stay under the limit can be timed.
    tops = [ppg[int(FS * time) :][: FS // 4] for time in beats.query("nn")["time_s"]]
    assert all((top >= np.quantile(ppg, kept)).sum() < 3 for top in tops)


@pytest.mark.parametrize("every", [3, 5, 20])
@pytest.mark.parametrize("height", [0, 0.08])
def test_missed_beats_put_no_doubled_interval_into_hrv(clean, every, height):
    times = clean.beats["time_s"].to_numpy()
    weak = pulse_train(times, np.where(np.arange(len(times)) % every, 1, height), 0.88, FS, 600 * FS)
    assert jaxppg.analyze(weak + 0.03 * noise(len(weak)), FS).beats.query("nn")["ibi_ms"].between(700, 1100).all()


@pytest.mark.parametrize("skipped", [1, 777, 2001])
def test_block_joins_change_no_beat(ppg, original, skipped):
    beats = jaxppg.analyze(ppg[skipped:], FS).beats
    assert_same_beats(beats.assign(time_s=beats["time_s"] + skipped / FS), original, lambda time: time.between(50, 599))


@pytest.mark.parametrize("seconds", [52.5, 104, 113.3, 365])
def test_a_last_partial_block(ppg, original, seconds):
    beats = jaxppg.analyze(ppg[: int(seconds * FS)], FS).beats
    assert_same_beats(beats, original, lambda time: time < seconds - 1.5, within_s=3e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("samples", [1, 2, 40, 3 * FS, 9 * FS])
def test_very_short_signals(clean, method, samples):
    result = jaxppg.analyze(clean.recording.ppg[:samples], FS, clean.recording.acc[:samples], FS, method)
    assert len(result.beats) <= 11
    assert len(result.hrv) == 1
    assert np.isnan(result.summary["lf_ms2"])


@pytest.mark.parametrize(
    "seconds", [6, pytest.param(3, marks=pytest.mark.xfail(reason="too short to tell a pulse from noise", strict=True))]
)
def test_a_few_seconds_give_a_rate(ppg, seconds):
    assert jaxppg.analyze(ppg[: seconds * FS], FS).summary["mean_hr_bpm"] == pytest.approx(68, abs=5)


def test_only_what_cannot_be_computed_is_nan(ppg):
    ten, twenty = (jaxppg.analyze(ppg[: seconds * FS], FS).summary for seconds in (9, 20))
    assert np.isfinite([ten["rmssd_ms"], twenty["rmssd_ms"], twenty["sdnn_ms"]]).all()
    assert np.isnan(twenty["hf_ms2"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([], 64), "empty"),
        (([1.0, 2.0], 0), "fs is 0"),
        (([1.0, 2.0], float("nan")), "fs is nan"),
        (([1.0, 2.0], None), "sampling rate"),
        ((["1", "two"], 64), "not text"),
        (("pulse.csv", 64), "not text"),
        ((np.ones((9, 9, 9)), 64), "shape"),
        ((np.ones((99, 99)), 64), "channels"),
        ((np.ones(99), 64, np.ones((99, 2))), "a column for each axis"),
        ((np.ones(99), 64, np.ones((50, 3))), "acc_fs"),
        ((np.ones(99), 64, None, None, "best"), "no method 'best'"),
        ((np.broadcast_to(np.float32(1), 16 * 86400 * 32), 16), "limit is 31"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        jaxppg.analyze(*arguments)


def test_swapped_axes_get_the_evident_reading(clean, original):
    assert_same_beats(jaxppg.analyze(clean.recording.ppg.T, FS, clean.recording.acc.T, FS).beats, original)


def test_the_callers_arrays_stay_as_they_were(clean):
    ppg, acc = -clean.recording.ppg, clean.recording.acc.copy()
    ppg[100] = np.nan
    ppg.flags.writeable = acc.flags.writeable = False
    assert jaxppg.analyze(ppg, FS, acc, FS).summary["coverage"] > 0.98
