"""Through lasting motion: a rate from the spectrum with the motion taken out, and beats along it."""

from dataclasses import dataclass

import numpy as np

from jaxppg.datatypes.recording import Recording
from jaxppg.engine.batching import Job, Stage
from jaxppg.engine.blocks import Blocks, widened
from jaxppg.kernels.frames import HOP_S
from jaxppg.kernels.rate import HALF_RATE
from jaxppg.methods.auto.kernels import guided
from jaxppg.methods.auto.kernels.path import SHORTEST_S
from jaxppg.methods.auto.sight import Sight
from jaxppg.methods.shared.rate_track import EVIDENCE_BLOCKS_S, excerpt_of, rate_evidence, track_rate
from jaxppg.methods.shared.slots import times_from_slots

GUIDED_BLOCKS_S = Blocks(core=EVIDENCE_BLOCKS_S.core, context=12)
# Spectra are taken this many frames beyond a movement, for the guided beats' context.
MARGIN_FRAMES = 4

_guided = Stage(guided.guided_beats, cpu_rows=16)


@dataclass(frozen=True)
class Tracked:
    """Beats along the track; and for each frame, the figures of `rate.Track` and `rate.Evidence`."""

    time_s: np.ndarray
    bpm: np.ndarray
    support: np.ndarray
    shared: np.ndarray
    explained: np.ndarray


def track_through(recording: Recording, sight: Sight) -> Job[Tracked]:
    """The track starts from, and comes back to, the rate of the still frames whose pulses can be seen."""
    if not sight.exercising.any():
        return Tracked(np.zeros(0), *np.zeros((4, len(sight.moving))))
    excerpt = excerpt_of(widened(sight.exercising, MARGIN_FRAMES))
    evidence = yield from rate_evidence(recording, sight.channels, sight.moving, excerpt)
    known_bpm = np.where(sight.legible & ~sight.moving, sight.bpm, 0)
    track = yield from track_rate(evidence, excerpt, known_bpm)

    blocks, framed, places = GUIDED_BLOCKS_S, GUIDED_BLOCKS_S.scaled(1 / HOP_S), excerpt.places
    signals = (excerpt.series(channel.signal, HOP_S * HALF_RATE) for channel in evidence)
    slots = yield from _guided(
        tuple(signal.pick(blocks.scaled(HALF_RATE), places) for signal in signals),
        framed.pick(sight.polarity.sign.T, excerpt.chosen, None),
        track.bpm.series(excerpt.length).pick(framed, places),
        context_s=blocks.context,
    )
    time_s = times_from_slots(slots, excerpt.chosen * blocks.core, HALF_RATE, SHORTEST_S)
    explained = np.mean([excerpt.fetch(channel.explained) for channel in evidence], axis=0)
    bpm, support, shared = (excerpt.put_back(part.fetch().ravel()) for part in track)
    return Tracked(time_s, bpm, support, shared, explained)
