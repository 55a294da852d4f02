"""Is there a pulse? Each frame is readable, in motion, unreadable or empty; and has the heart's rate, or none."""

from dataclasses import dataclass

import numpy as np

from jaxppg.datatypes.status import State
from jaxppg.engine.blocks import sliding_mean, widened, without_short_runs
from jaxppg.methods.auto.sight import LASTING_FRAMES, Sight
from jaxppg.methods.auto.stretches import holds
from jaxppg.methods.auto.tracking import Tracked

# How many frames on each side make up the 8 s of a heart rate.
RATE_FRAMES = 2
# The detector gives these odds of a pulse where it cannot tell, since most of its training had one. No frame counts for
# more than that either way, and a pulse comes or goes at the cost of LASTING_FRAMES of them.
USUAL_PRESENT_ODDS = 2.5
# A frame is unreadable below these log odds. Above them, the rhythm network judges its intervals one by one.
UNREADABLE_ODDS = -2.0
# The detector's beats give a rate where it expects its period to be off by less than this share.
RATE_DOUBT = 0.16
# Motion shapes the signal where RLS takes out the first share of its power, and is all of it from the second.
SHAPED_BY_MOTION, ALL_MOTION = 0.1, 0.5
# A track stands out if it lastingly holds this share of the spectrum's evidence. It is then trusted this many frames
# further, because a runner's heart may keep step with the feet for minutes.
OWN_SUPPORT, TRUSTED_FRAMES = 0.36, 75
# The detector and the track agree if their rates are this near.
SAME_RATE = 0.1


@dataclass(frozen=True)
class Frames:
    """Each frame's `State`; whether its beats come from the track, or from the detector; and if they give a rate."""

    state: np.ndarray
    tracked: np.ndarray
    detected: np.ndarray
    rated: np.ndarray


def _trusted(sight: Sight, track: Tracked) -> np.ndarray:
    """Any spectrogram has a best path. It is a heart's where it stands out, or where the detector finds the same rate.

    Neither counts at a rate that the accelerometer has too.
    """

    def lasting(evidence: np.ndarray) -> np.ndarray:
        return sight.exercising * sliding_mean(evidence * (1 - track.shared), LASTING_FRAMES, sight.exercising)

    agreed = lasting(np.abs(track.bpm / sight.bpm - 1) < SAME_RATE) > 0.5
    return widened(lasting(track.support) > OWN_SUPPORT, TRUSTED_FRAMES) | widened(agreed, LASTING_FRAMES)


def judge_frames(sight: Sight, track: Tracked) -> Frames:
    """Only an accelerometer is evidence of motion. Without that, a signal that cannot be read is just unreadable."""
    verdict, moving = sight.verdict, widened(sight.moving, 1)
    absent = ~holds(np.clip(verdict.present / USUAL_PRESENT_ODDS - 1, -1, 1), LASTING_FRAMES / 2)
    explained = sight.moving * sliding_mean(track.explained, RATE_FRAMES)
    own = ~absent & ~sight.striding & (explained < np.where(sight.sure, ALL_MOTION, SHAPED_BY_MOTION))
    readable = own & (verdict.readable > UNREADABLE_ODDS)
    likely = own & (sliding_mean(np.exp(verdict.log_doubt), RATE_FRAMES) < RATE_DOUBT)
    tracked = sight.exercising & ~readable & _trusted(sight, track)
    # Nobody takes a sensor off and puts it on again within a minute.
    off_skin = without_short_runs(absent, min(4 * LASTING_FRAMES + 2, len(absent)))
    state = np.select([readable, moving, off_skin], [State.PULSE, State.MOTION, State.NO_PULSE], State.UNREADABLE)
    detected = ~tracked & ~absent & (explained < ALL_MOTION)
    return Frames(state.astype(np.int8), tracked, detected, tracked | readable | likely)
