"""Which way up each channel is, stretch by stretch. A sensor that is put on again may see the pulse inverted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxppg.engine.batching import Job, Stage
from jaxppg.engine.resident import Series
from jaxppg.kernels.frames import HOP_S, RATE
from jaxppg.methods.auto.detection import MODEL
from jaxppg.methods.auto.kernels import network
from jaxppg.methods.auto.kernels.network import GLANCE_MARGIN_S, GLANCE_S
from jaxppg.methods.auto.stretches import holds
from jaxppg.methods.shared.models import load_model
from jaxppg.methods.shared.survey import SAY_WHILE_MOVING

# Polarity seldom changes, so the network takes about this many glances at a recording, at most this far apart.
GLANCES, FURTHEST_APART_S = 96, 96
# A change of polarity costs as much as this many glances that are sure.
CHANGE_COST = 3.0

_lean = Stage(network.lean, cpu_rows=32)


class Polarity(NamedTuple):
    """`sign` is 1 or -1, as (channels, frames). `turning` marks the frames between two glances that differ."""

    sign: np.ndarray
    turning: np.ndarray


def launch_polarity(channels: tuple[Series, ...], duration_s: float) -> Job[Callable[[np.ndarray], Polarity]]:
    """A function that waits for the answer, given the frames in which the accelerometer moves."""
    apart_s = np.clip(duration_s / GLANCES, GLANCE_S - 2 * GLANCE_MARGIN_S, FURTHEST_APART_S)
    count = int(np.ceil(duration_s / apart_s))
    centres_s = (np.arange(count) + 0.5) * duration_s / count
    starts, launched = np.rint((centres_s - GLANCE_S / 2) * RATE).astype(int), []
    for channel in channels:
        launched.append((yield from _lean.launch(channel.windows(starts, GLANCE_S * RATE), model=load_model(MODEL))))

    def polarity(moving: np.ndarray) -> Polarity:
        frames_s = HOP_S * np.arange(len(moving))
        say = np.interp(centres_s, frames_s, np.where(moving, SAY_WHILE_MOVING, 1))
        leans = [say * rows.fetch() for rows in launched]
        between = np.array(
            [np.interp(frames_s, centres_s, np.where(holds(lean, CHANGE_COST), 1, -1)) for lean in leans]
        )
        return Polarity(np.where(between < 0, -1, 1).astype(np.float32), (np.abs(between) < 1).any(axis=0))

    return polarity
