"""This module finds which element feeds each channel, from how its phase follows the angle."""

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray

#: About so many channels are tried as the anchor, in case one of them is faulty.
ANCHORS = 4
#: A channel that stays in order gains this share of a perfect match, so that noise swaps none.
STAY_BONUS = 0.1


def likeliest_order(
    measured: ComplexArray, ideal: ComplexArray, live: BoolArray, eligible: BoolArray
) -> IntArray:
    """Return the element behind each channel, as the best assignment of measured phases.

    measured, ideal: (angles, elements), the responses by channel and by element.
    eligible: the channels and elements that may have changed places, as those of one polarization.
    """
    from scipy.optimize import linear_sum_assignment

    seen = np.exp(1j * np.angle(measured * measured[0].conj())) * live
    expected = np.exp(1j * np.angle(ideal * ideal[0].conj()))
    straight = np.arange(len(live))
    best, best_score = straight, -np.inf
    # Each angle has a phase of its own, which any one channel with a known element gives away.
    anchors = np.flatnonzero(live)[:: max(int(live.sum()) // ANCHORS, 1)]
    for channel, element in ((c, e) for c in anchors for e in straight[eligible]):
        common = seen[:, channel] * expected[:, element].conj()
        match = ((seen * common.conj()[:, None]).T @ expected.conj()).real
        match += STAY_BONUS * (len(seen) - 1) * np.eye(len(live))
        order, among = straight.copy(), np.ix_(eligible, eligible)
        order[eligible] = straight[eligible][linear_sum_assignment(match[among], maximize=True)[1]]
        agreement = np.abs((seen * expected[:, order].conj()).sum(axis=1)).sum()
        score = agreement + STAY_BONUS * (len(seen) - 1) * (order == straight).sum()
        if score > best_score:
            best, best_score = order, score
    return np.asarray(best)


def log_similar_wirings(order: IntArray) -> float:
    """Return the log of how many wirings are as disordered, any of which may fit by chance.

    With m of N channels out of order, forward or backward, that is log(N! / (N - m)!).
    """
    straight = np.arange(len(order))
    moved = min(np.count_nonzero(order != straight), np.count_nonzero(order != straight[::-1]))
    return float(np.log(len(order) - straight[:moved]).sum())


def wiring_warnings(order: IntArray) -> list[str]:
    """Return a warning that names the swapped cables, if there are any."""
    wrong = np.flatnonzero(order != np.arange(len(order)))
    if not len(wrong):
        return []
    if np.array_equal(order[::-1], np.arange(len(order))):
        found = "the channels run backward along the array, or the angles' signs are wrong"
    else:
        found = ", ".join(f"channel {channel} is element {order[channel]}" for channel in wrong)
    return [f"Swapped cables: {found}. This is corrected."]
