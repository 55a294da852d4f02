"""From a verdict on each moment to verdicts on stretches: a shortest path through two states."""

from itertools import accumulate

import numpy as np


def holds(evidence: np.ndarray, change_cost: float) -> np.ndarray:
    """Where a state holds, on the path that collects the most `evidence` for it less the cost of its changes."""
    # No best path changes state between two moments that lean the same way, so those are taken together.
    firsts = np.flatnonzero(np.diff(evidence >= 0, prepend=not evidence[0] >= 0))
    totals = np.add.reduceat(evidence.astype(float), firsts).tolist()
    # How much better it is to be in the state than not at each step, given all before it.
    leads = list(accumulate(totals, lambda lead, more: max(-change_cost, min(lead, change_cost)) + more))
    backwards = accumulate(
        leads[-2::-1], lambda held, lead: held if abs(lead) <= change_cost else lead > 0, initial=leads[-1] >= 0
    )
    return np.repeat(list(backwards)[::-1], np.diff(firsts, append=len(evidence)))
