"""Train the rhythm judgement: python -m training.rhythm BEATS [--fold K]

BEATS has the labelled people; docs/models.md gives its layout and credits. Train the detector first.
"""

import argparse
from itertools import islice
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.kernels.layers import Weights
from jaxppg.methods.rhythm import MODEL
from jaxppg.methods.rhythm.kernels import network
from jaxppg.methods.rhythm.kernels.network import FOLD, Kind
from training import fitting, intervals
from training.hearts import UNKNOWN
from training.people import FOLDS, People, fold_of, paths_in

WIDTH, SIGNS = 32, 16
BARE, DETECTED, STEPS = 32_000, 9_000, 22_000
# How many rows of each sort make a batch.
BARE_ROWS, DETECTED_ROWS = 6, 6
# For each `Kind`. Fibrillation comes by the hour and is soon learnt; an early beat is rare, and costly to keep.
# In a pulse, its size tells much, and noise raises more false alarms: there the first row holds.
KIND_STAKES = ((1.0, 1.8, 1.8, 0.7, 3.0, 0.8), (1.0, 4.0, 4.0, 0.5, 3.0, 1.0))


def layers() -> fitting.Layers:
    stacks = {"local": network.LOCAL, "far": network.FAR, "informed": network.INFORMED}
    return {
        "features": (3, network.FEATURES, WIDTH),
        **{f"{name}{number}": (3, WIDTH, WIDTH) for name, stack in stacks.items() for number in range(len(stack))},
        "down": (1, FOLD * WIDTH, WIDTH),
        "signs": (1, WIDTH, SIGNS),
        "context": (1, SIGNS, WIDTH),
        "up": (1, WIDTH, FOLD * WIDTH),
        "kinds": (1, WIDTH, len(Kind)),
    }


@fitting.compiled
def _prepared(rows: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Features, kinds, and what a mistake costs RMSSD: a false step kept, or a true one dropped, by its square."""
    interval, kind = rows[..., 0], rows[..., -1].astype(jnp.int8)
    is_bare = (rows[..., 1] == 0).astype(jnp.int8)
    length = jnp.log(jnp.maximum(interval, 0.2))
    pair = (interval > 0) & (jnp.roll(interval, 1, 1) > 0)
    step = jnp.abs(length - jnp.roll(length, 1, 1)) * pair
    usual = jnp.nan_to_num(jnp.nanmedian(jnp.where(pair, step, jnp.nan), axis=1, keepdims=True)) + 0.01
    largest = jnp.maximum(step, jnp.roll(step, -1, 1))
    stake = (
        (kind != UNKNOWN) * (1 + jnp.minimum((largest / usual) ** 2 / 4, 2)) * jnp.asarray(KIND_STAKES)[is_bare, kind]
    )
    return network.features(rows[..., :-1]).astype(jnp.float16), kind, stake.astype(jnp.float16)


def prepared(rows: list[np.ndarray]) -> list[np.ndarray]:
    parts = [_prepared(np.array(rows[first : first + 100])) for first in range(0, len(rows), 100)]
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def losses(weights: Weights, features: jax.Array, kind: jax.Array, stake: jax.Array) -> dict[str, jax.Array]:
    """Telling normal from the rest counts for more than telling the rest apart."""
    chances = jax.nn.log_softmax(network.logits(features.astype(jnp.float32), weights).transpose(2, 0, 1), axis=0)
    right = (chances * jax.nn.one_hot(kind, len(Kind), axis=0)).sum(0)
    normal_or_not = jnp.where(kind == Kind.NORMAL, chances[0], jax.nn.logsumexp(chances[1:], axis=0))
    return {"normal": -(stake * normal_or_not).mean(), "kind": -0.5 * ((stake > 0) * right).mean()}


def train(rng: np.random.Generator, bare: list[np.ndarray], detected: list[np.ndarray], steps: int) -> Weights:
    pool = prepared(bare + detected)

    def batch() -> tuple[np.ndarray, ...]:
        rows = np.r_[
            rng.integers(len(bare), size=BARE_ROWS), len(bare) + rng.integers(len(detected), size=DETECTED_ROWS)
        ]
        return tuple(part[rows] for part in pool)

    return fitting.fit(fitting.initial_weights(rng, layers()), losses, batch, steps, rate=3e-3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("beats", type=Path)
    parser.add_argument("--fold", type=int, choices=range(FOLDS), help="leave these people out, to score on them")
    parser.add_argument("--to", type=Path, help="by default the shipped model, or bench/out/rhythm-fold-K.npz")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--effort", type=float, default=1.0, help="a share of the examples and steps, for a trial")
    arguments = parser.parse_args()
    rng, fold, effort = np.random.default_rng(arguments.seed), arguments.fold, arguments.effort
    people = People([path for path in paths_in(arguments.beats) if fold_of(path) != fold])
    bare = [intervals.bare(rng, people) for _ in range(round(effort * BARE))]
    detected = list(islice(intervals.detected(rng, people), round(effort * DETECTED)))
    default = MODEL if fold is None else Path(f"bench/out/rhythm-fold-{fold}.npz")
    fitting.save(train(rng, bare, detected, round(effort * STEPS)), arguments.to or default)


if __name__ == "__main__":
    main()
