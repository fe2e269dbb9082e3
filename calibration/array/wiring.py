"""Which element is wired to each channel, from how its phase turns with the reference's angle."""

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray


def likeliest_order(measured: ComplexArray, ideal: ComplexArray, live: BoolArray) -> IntArray:
    """The element behind each channel. Both arrays are (angles, elements)."""
    from scipy.optimize import linear_sum_assignment

    seen = np.exp(1j * np.angle(measured * measured[0].conj())) * live
    expected = np.exp(1j * np.angle(ideal * ideal[0].conj()))
    straight = np.arange(len(live))
    best, best_score = straight, -np.inf
    # Each angle has a phase of its own, which any one channel with a known element gives away.
    anchors = np.flatnonzero(live)[:: max(int(live.sum()) // 4, 1)]
    for channel, element in ((c, e) for c in anchors for e in straight):
        common = seen[:, channel] * expected[:, element].conj()
        match = ((seen * common.conj()[:, None]).T @ expected.conj()).real
        match += 0.1 * (len(seen) - 1) * np.eye(len(live))  # A swap must earn its place.
        order = linear_sum_assignment(match, maximize=True)[1]
        agreement = np.abs((seen * expected[:, order].conj()).sum(axis=1)).sum()
        score = agreement + 0.1 * (len(seen) - 1) * (order == straight).sum()
        if score > best_score:
            best, best_score = order, score
    return np.asarray(best)


def log_rivals(order: IntArray) -> float:
    """The logarithm of how many wirings are as disordered. One of many may fit by chance."""
    straight = np.arange(len(order))
    moved = min(np.count_nonzero(order != straight), np.count_nonzero(order != straight[::-1]))
    return float(np.log(len(order) - straight[:moved]).sum())


def wiring_warnings(order: IntArray) -> list[str]:
    wrong = np.flatnonzero(order != np.arange(len(order)))
    if not len(wrong):
        return []
    if np.array_equal(order[::-1], np.arange(len(order))):
        found = "the channels run backward along the array, or the angles' signs are wrong"
    else:
        found = ", ".join(f"channel {channel} is element {order[channel]}" for channel in wrong)
    return [f"Swapped cables: {found}. This is corrected."]
