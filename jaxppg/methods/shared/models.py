"""Trained weights: plain arrays in an .npz file, never a pickle."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np


@dataclass(frozen=True, eq=False)
class Model:
    """A static argument of a kernel, so that its weights are compiled in and never sent again."""

    weights: dict[str, np.ndarray]


@cache
def load_model(path: Path) -> Model:
    with np.load(path, allow_pickle=False) as arrays:
        return Model({name: arrays[name].astype(np.float32) for name in arrays})
