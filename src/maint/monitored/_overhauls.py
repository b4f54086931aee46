"""Finding the steps of a wear signal at which a unit was overhauled.

Readings may fall by chance, so a step back counts as an overhaul only if it lies far beyond the scatter of the other
steps and undoes over half of the wear of that life. A step x over a time t is judged by its score (x - drift · t) / √t,
which under Brownian motion has the same distribution for every step.
"""

import numpy as np

from ctmc._types import Floats, Integers, Mask

_DEVIATIONS = 6.0
_MOST_ROUNDS = 50


def find_overhauls(gaps: Floats, changes: Floats, owners: Integers) -> tuple[Mask, Mask]:
    """Which steps are overhauls, and which only look like one because they lead to a single stray reading.

    The steps of each unit stand together, in the order of time.
    """
    overhauls, strays = np.zeros((2, len(gaps)), dtype=bool)
    wear = changes * np.sign(np.sign(changes).sum() or changes.sum())  # positive in the direction of most steps
    far_back, far_forward = _far_steps(gaps, wear)
    before = np.cumsum(wear) - wear
    first_of_unit = np.searchsorted(owners, owners)
    birth = 0
    for step in np.flatnonzero(far_back).tolist():
        birth = max(birth, int(first_of_unit[step]))
        worn = before[step] - before[birth]
        if -wear[step] <= worn / 2:
            continue
        if step > birth and far_forward[step - 1] and -wear[step - 1 : step + 1].sum() <= (worn - wear[step - 1]) / 2:
            strays[step - 1] = True  # a spike
        elif _goes_on(owners, step) and far_forward[step + 1] and wear[step + 1] >= -0.9 * wear[step]:
            strays[step] = True  # a dip
        else:
            overhauls[step], birth = True, step + 1
    return overhauls, strays


def _goes_on(owners: Integers, step: int) -> bool:
    return step + 1 < len(owners) and bool(owners[step + 1] == owners[step])


def _far_steps(gaps: Floats, wear: Floats) -> tuple[Mask, Mask]:
    """The steps back, and the steps forward, that lie far beyond the scatter of the others.

    At first every step back is under suspicion, so that several overhauls cannot hide each other. Those that are not
    far from the rest then join the rest, until none is left to join.
    """
    from scipy.special import comb, stdtrit

    back, forward = wear < 0, np.zeros(len(wear), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        others = ~back
        if others.sum() < 2 or not back.any():
            return back & False, forward
        scores = (wear - np.median(wear[others] / gaps[others]) * gaps) / np.sqrt(gaps)
        misses = np.abs(scores[others])
        middle = np.median(misses)
        if len(misses) > 4 and middle > 1e-9 * misses.max():
            misses = misses[misses <= 20 * middle]  # A leap forward must not hide a step back.
        # Each is a standard deviation if the scores are normal. The median is 0 where a gauge is so coarse that most
        # steps are alike, so the mean backs it up.
        deviation = max(1.4826 * middle, 1.2533 * misses.sum() / (len(misses) - 1))
        # A few steps say little about their scatter, the less so as they were picked from more. Student's t then asks
        # for more deviations.
        picks = min(comb(len(wear), back.sum()), 200)
        limit = deviation * max(_DEVIATIONS, -stdtrit(len(misses) - 1, 0.02 / picks))
        still, forward = back & (scores < -limit), scores > limit
        if (still == back).all():
            break
        back = still
    return back, forward
