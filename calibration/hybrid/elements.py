"""This module calibrates every element of a hybrid array through its few chains.

Two readings share no common phase, but the chains of one reading do. So one chain holds still while
the others step through Hadamard patterns, and then they change places. Every element stays at full
gain, as in probing, and no reading rests on an element being truly off. The method is our own.

An array whose chains cannot be compared in that way is left to `calibration.hybrid.powers`.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.hybrid.stage import GainLaw, Layout
from analysis.numerics import BoolArray, ComplexArray, RealArray, power, sample_covariance
from calibration.channels.measure import measure
from calibration.errors import CalibrationError
from calibration.hybrid.assembly import LAW_LEVELS, Findings, assembled, real_form
from calibration.hybrid.noise import MAX_CHAIN_NOISE_SHARE
from calibration.hybrid.powers import measure_by_powers
from calibration.hybrid.readings import Listen
from calibration.model import Analog, Calibration
from calibration.placement import Placement
from calibration.setup import Setup
from calibration.tracking import equalized_middle

#: Readings that disagree by this share of an element's amplitude, or 6°, get a warning.
MAX_DISAGREEMENT = 0.1
#: A phase that is further off than this is nearer to no shift than to the 90° that was set.
MAX_LAW_PHASE_DEG = 45
#: A noise or a signal that is found by subtraction keeps this share of the whole, to stay positive.
MIN_SHARE = 0.1
#: This keeps a residual or an eigenvalue above zero on noiseless readings.
FLOOR = 1e-12


class _Patterns:
    """_Patterns listens to the reference under Hadamard patterns, and to none of them twice.

    readings: the weights as set and the samples, by the pattern that each chain had.
    """

    def __init__(self, listen: Listen, layout: Layout) -> None:
        from scipy.linalg import hadamard

        self._listen, self._layout = listen, layout
        self._signs = hadamard(1 << int(layout.places.max()).bit_length()).astype(complex)
        self.count = len(self._signs)
        self.readings: dict[tuple[int, ...], tuple[ComplexArray, ComplexArray]] = {}

    def weights(self, choice: tuple[int, ...]) -> ComplexArray:
        """Return the (elements,) signs that give each chain its chosen pattern."""
        layout = self._layout
        return np.asarray(self._signs[np.array(choice)[list(layout.chain_of)], layout.places])

    def read(self, choice: tuple[int, ...]) -> ComplexArray:
        """Return the (chains, L) samples with each chain at its chosen pattern."""
        if choice not in self.readings:
            self.readings[choice] = self._listen(self.weights(choice))
        return self.readings[choice][1]


@dataclass(frozen=True)
class _Ratios:
    """_Ratios compares each chain of each reading with that reading's strongest, its anchor.

    Every field has one row for each such pair.

    factors: (rows, elements), what the elements were multiplied by.
    cross: the covariance of the chain with its anchor.
    residual: the chain's power that the anchor does not explain.
    """

    factors: ComplexArray
    chain: RealArray
    anchor: RealArray
    cross: ComplexArray
    anchor_power: RealArray
    residual: RealArray


def _ratios(patterns: _Patterns, chains: Calibration) -> _Ratios:
    rows = []
    for weights, samples in patterns.readings.values():
        covariance = sample_covariance(equalized_middle(chains, samples))
        powers = np.diagonal(covariance).real
        anchor = (powers * chains.live).argmax()
        for chain in np.setdiff1d(np.flatnonzero(chains.live), anchor):
            cross = covariance[chain, anchor]
            residual = powers[chain] - power(cross) / powers[anchor]
            rows.append((weights.conj(), chain, anchor, cross, powers[anchor], residual))
    return _Ratios(*map(np.array, zip(*rows, strict=True)))


def _noise(ratios: _Ratios, count: int) -> RealArray:
    """Return each chain's noise power, by non-negative least squares over the readings.

    A residual is the chain's noise plus |ratio|^2 times the anchor's. One reading cannot split that
    sum, and several can.
    """
    from scipy.optimize import nnls

    shares = np.eye(count)[ratios.chain]
    shares += np.eye(count)[ratios.anchor] * power(ratios.cross / ratios.anchor_power)[:, None]
    residual = np.maximum(ratios.residual, FLOOR * ratios.anchor_power)
    noise = nnls(shares / residual[:, None], np.ones(len(residual)))[0]
    return np.asarray(np.maximum(noise, MIN_SHARE * residual.min()))


def _responses(
    ratios: _Ratios, noise: RealArray, layout: Layout, live: BoolArray, samples: int
) -> tuple[ComplexArray, ComplexArray, float]:
    """Return the elements' responses, their covariance, and the readings' rms disagreement.

    Each ratio gives an equation (chain's factors - ratio * anchor's factors) . g = 0. The responses
    g are the unit vector that fits them best.
    """
    signal = np.maximum(ratios.anchor_power - noise[ratios.anchor], MIN_SHARE * ratios.anchor_power)
    ratio, members = ratios.cross / signal, layout.members.T
    own, anchor = (ratios.factors * members[which] for which in (ratios.chain, ratios.anchor))
    rows = (own - ratio[:, None] * anchor)[:, live]
    values, vectors = np.linalg.eigh(rows.conj().T @ rows)
    responses = np.zeros(layout.elements, dtype=complex)
    responses[live] = vectors[:, 0]
    chance = np.mean(ratios.residual / signal * power(anchor @ responses)) / samples
    spare = len(rows) - live.sum() + 1
    variance = max(values[0] / spare if spare > 0 else 0.0, chance)
    covariance = np.zeros((layout.elements, layout.elements), dtype=complex)
    others = vectors[:, 1:]
    covariance[np.ix_(live, live)] = variance * others / values[1:].clip(FLOOR) @ others.conj().T
    return responses, covariance, float(np.sqrt(variance * live.sum()))


def _gain_law(
    listen: Listen,
    layout: Layout,
    best: tuple[ComplexArray, ComplexArray],
    chains: Calibration,
    pair: tuple[int, int],
) -> tuple[GainLaw, int]:
    """Return the gain law, and how many settings of the weights it took to measure.

    One chain is held, while another is set to lower gains and shifted by 90 degrees.

    best: the weights and the samples of the loudest reading.
    pair: the chain to hold, and the one to change.
    """
    (held, moved), rotation = pair, 1j if layout.phase_bits > 1 else 1
    inside = layout.members[:, moved] > 0

    def ratio(samples: ComplexArray) -> complex:
        covariance = sample_covariance(equalized_middle(chains, samples))
        return complex(covariance[moved, held] / covariance[held, held])

    wanted = np.unique(np.abs(layout.quantize(np.array(LAW_LEVELS))))
    points = {0.0: 0j, 1.0: 1 + 0j}
    readings = [
        listen(best[0] * np.where(inside, level / rotation, 1)) for level in wanted if level
    ]
    measured = np.array([ratio(samples) for _, samples in readings]) / ratio(best[1]) / rotation
    sign = -1 if measured.sum().real < 0 else 1
    for (weights, _), response in zip(readings, sign * measured, strict=True):
        points.setdefault(round(float(np.abs(weights[inside]).mean()), 9), response)
    levels = np.array(sorted(points))
    law = GainLaw(levels, np.array([points[level] for level in levels]), sign)
    phase_error_deg = np.abs(np.angle(sign * measured, deg=True)).max()
    if phase_error_deg > MAX_LAW_PHASE_DEG or (np.diff(np.abs(law.responses)) <= 0).any():
        raise CalibrationError(
            "The array does not follow its weights: a lower gain or a turn of 90° had no effect. "
            "Check hybrid.subarrays, and raise hybrid.settle_s."
        )
    return law, len(readings)


def _compare_chains(listen: Listen, layout: Layout, setup: Setup, circular: bool) -> Findings:
    """Return what the ratios between the chains show.

    It takes at most 3 P + 2 settings of the weights, for subarrays of up to P = 2^k elements.
    """
    patterns, count = _Patterns(listen, layout), layout.chains
    off = listen(np.zeros(layout.elements, dtype=complex))[1] if layout.gain_bits else None
    levels = np.array([patterns.read((row,) * count).var(axis=1) for row in range(patterns.count)])
    best = tuple(map(int, levels.argmax(axis=0)))
    chains = measure(
        patterns.read(best), setup.of_chains(), Placement(splitter=True), off, circular=circular
    )
    first, second = map(int, np.argsort(-levels.max(axis=0) * chains.live)[:2])
    for row in range(patterns.count):
        patterns.read(tuple(best[c] if c == first else row for c in range(count)))
        patterns.read(tuple(row if c == first else best[c] for c in range(count)))
    law, extra = _gain_law(listen, layout, patterns.readings[best], chains, (first, second))

    chain_of, ratios = np.array(layout.chain_of), _ratios(patterns, chains)
    noise, samples = _noise(ratios, count), patterns.read(best).shape[1]
    responses, covariance, disagreement = _responses(
        ratios, noise, layout, chains.live[chain_of], samples
    )
    floor = (
        np.zeros(count)
        if off is None
        else np.minimum(off.var(axis=1), MAX_CHAIN_NOISE_SHARE * noise)
    )
    element_noise = ((noise - floor) / layout.members.sum(axis=0))[chain_of]

    sums = patterns.readings[best][0].conj() * responses @ layout.members
    source = abs(levels.max(axis=0) - noise)[first] / power(sums[first])
    poor = (
        f"The readings disagree by {disagreement:.0%} of an element's signal, so the "
        "calibration is poor. Switch any interferer off, and raise hybrid.settle_s."
    )
    return Findings(
        chains,
        np.sqrt(source) * responses,
        source * real_form(covariance) / 2,
        element_noise,
        Analog(law, floor, len(patterns.readings) + extra + (off is not None)),
        (poor,) if disagreement > MAX_DISAGREEMENT else (),
    )


def measure_hybrid(
    listen: Listen,
    layout: Layout,
    setup: Setup,
    placement: Placement,
    *,
    circular: bool = False,
    quiet: Listen | None = None,
) -> Calibration:
    """Return a hybrid array's calibration against one reference.

    circular: as for `calibration.measure`.
    quiet: listens with loads on the inputs, if the radio can. Chains that are compared do without.
    """
    warnings = placement.check_seen_by(setup)
    if setup.is_analog or layout.codebook is not None:
        found = measure_by_powers(listen, quiet, layout, setup, placement, circular)
    else:
        found = _compare_chains(listen, layout, setup, circular)
    made = assembled(found, setup, placement)
    return replace(made, warnings=(*warnings, *made.warnings))
