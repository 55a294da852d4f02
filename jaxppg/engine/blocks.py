"""Cut series into overlapping blocks for kernels, and find stretches in masks."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def padded(values: np.ndarray, before: int, length: int, fill: float | None = 0) -> np.ndarray:
    """`values` moved on by `before` rows in an array of `length` rows. A `fill` of None repeats the ends."""
    out = np.empty((length, *values.shape[1:]), np.float32 if values.dtype.kind == "f" else values.dtype)
    kept = values[: length - before]
    out[:before] = values[0] if fill is None else fill
    out[before : before + len(kept)] = kept
    out[before + len(kept) :] = values[-1] if fill is None else fill
    return out


@dataclass(frozen=True)
class Blocks:
    """Blocks whose cores tile a series, each with `context` items more on both sides."""

    core: int
    context: int

    @property
    def length(self) -> int:
        return self.core + 2 * self.context

    def count(self, items: int) -> int:
        return -(-items // self.core)

    def scaled(self, per_item: float) -> "Blocks":
        return Blocks(round(self.core * per_item), round(self.context * per_item))

    def cut(self, values: np.ndarray, fill: float | None = 0, count: int | None = None) -> np.ndarray:
        """A view (blocks, length, ...) of `values` (items, ...)."""
        count = self.count(len(values)) if count is None else count
        whole = padded(values, self.context, max(count, 1) * self.core + 2 * self.context, fill)
        return np.moveaxis(sliding_window_view(whole, self.length, axis=0)[:: self.core], -1, 1)[:count]

    def touching(self, mask: np.ndarray) -> np.ndarray:
        """The blocks whose core holds a marked item."""
        return np.flatnonzero(np.bincount(np.flatnonzero(mask) // self.core))

    def pick(self, values: np.ndarray, chosen: np.ndarray, fill: float | None = 0) -> np.ndarray:
        """The `chosen` blocks of `cut`, without copying the whole series."""
        return windows_at(values, chosen * self.core - self.context, self.length, fill)

    @staticmethod
    def join(cores: np.ndarray, items: int) -> np.ndarray:
        return cores.reshape(-1, *cores.shape[2:])[:items]


def windows_at(values: np.ndarray, starts: np.ndarray, length: int, fill: float | None = 0) -> np.ndarray:
    """(starts, length, ...) items from each of `starts` on, with `fill` beyond the ends."""
    if len(values) < length:
        values = padded(values, 0, length, fill)
    inner = np.clip(starts, 0, len(values) - length)
    out = np.moveaxis(sliding_window_view(values, length, axis=0), -1, 1)[inner]
    if (inner == starts).all():
        return out
    index = starts[inner != starts, None] + np.arange(length)
    overhanging = values[np.clip(index, 0, len(values) - 1)]
    if fill is not None:
        overhanging[(index < 0) | (index >= len(values))] = fill
    out[inner != starts] = overhanging
    return out


@dataclass(frozen=True)
class Slices:
    """As `windows_at` of a long signal, for a stage. Each is copied only once, straight into its batch."""

    values: np.ndarray
    starts: np.ndarray
    length: int
    fill: float

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts), self.length

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def copy_to(self, out: np.ndarray, rows: slice) -> None:
        for row, start in zip(out, self.starts[rows].tolist(), strict=True):
            inside, lead = self.values[max(start, 0) : max(start + self.length, 0)], max(-start, 0)
            if len(inside) < self.length:
                row[:] = self.fill
            row[lead : lead + len(inside)] = inside


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True starts, and where it stops (exclusive)."""
    walled = np.zeros(len(mask) + 2 if mask.any() else 2, bool)
    walled[1:-1] = mask[: len(walled) - 2]
    edges = np.flatnonzero(walled[1:] != walled[:-1])
    return edges[::2], edges[1::2]


def mask_of(starts: np.ndarray, stops: np.ndarray, length: int) -> np.ndarray:
    """True inside any of the ranges, which are in order and may overlap."""
    if not len(starts):
        return np.zeros(length, bool)
    edges = np.zeros(2 * len(starts) + 2, np.intp)
    edges[1:-1:2], edges[2:-1:2], edges[-1] = starts, stops, length
    edges = np.minimum(np.maximum.accumulate(edges), length)
    return np.repeat(np.arange(len(edges) - 1) % 2 == 1, edges[1:] - edges[:-1])


def without_short_runs(mask: np.ndarray, shortest: int) -> np.ndarray:
    starts, stops = runs(mask)
    long = stops - starts >= shortest
    return mask_of(starts[long], stops[long], len(mask))


def widened(mask: np.ndarray, reach: int) -> np.ndarray:
    starts, stops = runs(mask)
    return mask_of(starts - reach, stops + reach, len(mask))


def sliding_sum(values: np.ndarray, reach: int) -> np.ndarray:
    """The sum of the items within `reach` of each."""
    # Marks are counted several times faster than numbers are added.
    total = np.zeros(len(values) + 2 * reach + 1, np.int32 if values.dtype == bool else float)
    total[reach + 1 : reach + 1 + len(values)] = values
    total = total.cumsum(dtype=total.dtype)
    return total[2 * reach + 1 :] - total[: len(values)]


def sliding_mean(values: np.ndarray, reach: int, weights: np.ndarray | None = None) -> np.ndarray:
    """The weighted mean of the items within `reach` of each; 0 where none has weight."""
    if weights is None:
        counts, lacking = np.full(len(values), 2.0 * reach + 1), np.arange(reach, 0, -1)[: len(values)]
        counts[: len(lacking)] -= lacking
        counts[::-1][: len(lacking)] -= lacking
        return sliding_sum(values, reach) / counts
    total = sliding_sum(weights, reach)
    return sliding_sum(np.where(weights > 0, values, 0) * weights, reach) / np.where(total > 1e-6, total, np.inf)


def previous(values: np.ndarray, fill: float, steps: int = 1) -> np.ndarray:
    """Each item's predecessor, or with negative `steps` its successor."""
    out = np.empty_like(values)
    if steps > 0:
        out[:steps], out[steps:] = fill, values[:-steps]
    else:
        out[steps:], out[:steps] = fill, values[-steps:]
    return out


def following(values: np.ndarray, fill: float) -> np.ndarray:
    return previous(values, fill, -1)


def sliding_median(values: np.ndarray, reach: int, among: np.ndarray | None = None, every: int = 1) -> np.ndarray:
    """The median of the 2 `reach` + 1 nearest items that are finite and `among` those marked; NaN if none is.

    A wide median is nearly as good, and much quicker, from one in `every` of those items.
    """
    usable = np.isfinite(values) if among is None else among & np.isfinite(values)
    chosen, reach = values[usable][::every], reach // every
    if len(chosen) <= 2 * reach:
        return np.full(len(values), np.median(chosen) if len(chosen) else np.nan)
    from scipy.ndimage import median_filter

    medians = median_filter(chosen, 2 * reach + 1, mode="mirror")
    return medians if len(chosen) == len(values) else medians[np.maximum(np.cumsum(usable) - 1, 0) // every]
