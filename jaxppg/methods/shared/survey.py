"""What the methods learn before they look for beats: where there is motion, and which way up each channel is."""

from dataclasses import dataclass, replace

import numpy as np

from jaxppg.datatypes.recording import Recording
from jaxppg.engine.batching import Job, Stage
from jaxppg.engine.blocks import Blocks
from jaxppg.engine.resident import Series, fetch
from jaxppg.kernels import frames
from jaxppg.kernels.filters import Band
from jaxppg.kernels.frames import HOP_S, RATE
from jaxppg.methods.shared.conditioning import Channels, resample_on_device, usable_channels
from jaxppg.methods.shared.movement import frame_count, launch_movement

# Breathing and arm swing lie below this band. Above it a wrist has more noise than pulse.
PULSE_BAND = Band(0.8, 5.0, 2)
SHAPE_BLOCKS_S = Blocks(core=120, context=4)
# The mean skew of the slope that shows beyond doubt which way up a signal is.
CLEAR_SKEW = 0.4
# Channels whose signs agree or disagree this much see the same pulse.
RELATED = 0.2
# How much a frame's shape counts while the accelerometer moves.
SAY_WHILE_MOVING = 0.1

_shapes = Stage(frames.frame_shapes, cpu_rows=64)


@dataclass(frozen=True)
class Survey:
    """Each channel in the pulse's band, on the device; and figures for a frame every 2 s from 0 s.

    `slope_skew` and `rms` are (channels, frames), and `agreement` (channels, channels).
    """

    signals: tuple[Series, ...]
    slope_skew: np.ndarray
    rms: np.ndarray
    agreement: np.ndarray
    moving: np.ndarray

    def say(self, lean: np.ndarray) -> np.ndarray:
        """How much each frame's `lean` counts: little if it is slight, or if the signal is unsteady or moving."""
        earlier = np.roll(self.rms, 4, 1)
        steady = np.minimum(self.rms, earlier) / (np.maximum(self.rms, earlier) + 1e-20)
        return (steady**2) ** 2 * np.minimum(np.abs(lean), 1) * np.where(self.moving, SAY_WHILE_MOVING, 1)

    def votes(self, lean: np.ndarray) -> np.ndarray:
        """Each channel's mean lean, in which no frame has more than a bounded say."""
        say = self.say(lean)
        return (np.clip(lean, -1, 1) * say).sum(axis=1) / (say.sum(axis=1) + 1e-9)

    def polarity(self, votes: np.ndarray) -> np.ndarray:
        """1 or -1 for each channel. Those that move with or against the surest one share their votes."""
        agreement = self.agreement[np.argmax(np.abs(votes))]
        related = np.abs(agreement) > RELATED
        common = np.sum((votes * np.sign(agreement))[related])
        return np.where(np.where(related, common * agreement, votes) < 0, -1, 1)


def in_pulse_band(channels: Channels, duration_s: float) -> Job[tuple[Series, ...]]:
    signals = []
    for signal in channels.signals:
        signals.append((yield from resample_on_device(signal, channels.fs, RATE, PULSE_BAND, duration_s)))
    return tuple(signals)


def survey(recording: Recording, channels: Channels) -> Job[Survey]:
    signals = yield from in_pulse_band(channels, recording.duration_s)
    count, blocks = frame_count(recording), SHAPE_BLOCKS_S
    every = np.arange(blocks.count(count * HOP_S))
    rows = tuple(signal.pick(blocks.scaled(RATE), every) for signal in signals)
    launched = yield from _shapes.launch(rows, context_s=blocks.context)
    movement = yield from launch_movement(recording)
    *framed, agreement = fetch(launched)
    slope_skew, rms = (Blocks.join(part, count).T for part in framed)
    agreement = agreement.sum(axis=0) * blocks.length / (count * HOP_S)
    return Survey(signals, slope_skew, rms, agreement, movement().moving)


def upright_channels(recording: Recording) -> Job[tuple[Channels, Survey]]:
    """For the published methods, which assume an upright pulse: only a clearly inverted channel is turned.

    A pulse rises faster than it falls, which skews its slope.
    """
    channels = usable_channels(recording)
    seen = yield from survey(recording, channels)
    votes = seen.votes(seen.slope_skew)
    polarity = seen.polarity(votes)
    clear = votes * polarity > CLEAR_SKEW
    inverted = (polarity < 0) & (clear | np.any(clear & (polarity < 0)))
    signals = [-signal if turn else signal for signal, turn in zip(channels.signals, inverted, strict=True)]
    return replace(channels, signals=signals), seen
