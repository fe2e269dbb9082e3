"""This module chooses a hybrid array's weights for a covariance and a channel."""

from dataclasses import dataclass

import numpy as np

from analysis.hybrid.stage import AnalogStage
from analysis.numerics import ComplexArray, RealArray, adjoint, power

#: The combiner is rounded at so many common phases within one phase step.
ROUNDINGS = 16
#: This bounds the passes over the elements, of which the first gains most.
MAX_SWEEPS = 4
#: Phase shifters with this many bits or fewer leave local optima, and need several starts.
COARSE_BITS = 3
#: A search ends, or is not run, once this share of its SINR is reached. The rest is 0.04 dB.
NEAR_ENOUGH = 0.99
#: With coarse phases, so many roundings of the combiner and of the plain beam are improved.
COARSE_STARTS = 4
#: SINRs that agree to this share differ by rounding alone.
TIE = 1e-9
#: A chain that is switched off is given this share of the highest noise, so that it can be
#: inverted.
NOISE_FLOOR = 1e-12
#: This does the same when every chain is off.
TINY = 1e-300


@dataclass(frozen=True)
class HybridWeights:
    """These are the weights of both stages of a hybrid array.

    analog: (elements,), quantized.
    digital: (chains,); the output is digital^H y.
    predicted_sinr: the power ratio that the receiver expects, if its estimates are right.
    """

    analog: ComplexArray
    digital: ComplexArray
    predicted_sinr: float

    def combiner(self, stage: AnalogStage) -> ComplexArray:
        """Return both stages as one (elements,) combiner for ideal elements: w = W digital."""
        return np.asarray(stage.matrix(self.analog) @ self.digital)

    def sinr(self, stage: AnalogStage, interference: ComplexArray, channel: ComplexArray) -> float:
        """Return the SINR |w^H h|^2 / (w^H R w + noise) that these weights reach.

        interference: R, (elements, elements), without the noise.
        channel: h, (elements,).
        """
        combiner = self.combiner(stage)
        noise = power(self.digital) @ stage.noise(self.analog)
        disturbance = np.vdot(combiner, interference @ combiner).real + noise
        return float(power(np.vdot(combiner, channel)) / disturbance) if disturbance > 0 else 0.0


def _digital_stages(
    stage: AnalogStage, analog: ComplexArray, interference: ComplexArray, channel: ComplexArray
) -> tuple[ComplexArray, RealArray]:
    """Return the best digital weights for each row of analog weights, and their SINR."""
    matrices = stage.matrix(analog)
    noise = stage.noise(analog)
    noise = np.maximum(noise, NOISE_FLOOR * noise.max() + TINY)[..., None] * np.eye(noise.shape[-1])
    heard = adjoint(matrices) @ channel
    digital = np.linalg.solve(adjoint(matrices) @ interference @ matrices + noise, heard[..., None])
    return digital[..., 0], (heard.conj() * digital[..., 0]).sum(axis=-1).real


def sinrs_behind(
    stage: AnalogStage, analog: ComplexArray, interference: ComplexArray, channel: ComplexArray
) -> RealArray:
    """Return the SINR that `behind` expects of each row of (settings, elements) analog weights."""
    return _digital_stages(stage, analog, interference, channel)[1]


def behind(
    stage: AnalogStage, analog: ComplexArray, interference: ComplexArray, channel: ComplexArray
) -> HybridWeights:
    """Return those analog weights together with the best digital ones for them.

    digital = (W^H R W + diag(noise))^-1 W^H h, the textbook combiner of highest SINR, applied to
    the chains. R is the (elements, elements) interference, and h the (elements,) channel.
    """
    digital, sinr = _digital_stages(stage, analog, interference, channel)
    return HybridWeights(analog, digital, float(sinr))


def _moves(stage: AnalogStage, weight: complex) -> ComplexArray:
    """Return the values to try for one weight: itself, then others near it and far from it."""
    layout = stage.layout
    strides = 2 ** np.arange(layout.phase_bits)
    phasors = np.exp(1j * layout.phase_step * np.concatenate([strides, -strides]))
    rises = 2.0 ** np.arange(layout.gain_bits) / max(2**layout.gain_bits - 1, 1)
    amplitudes = (abs(weight) + np.concatenate([rises, -rises])).clip(0, 1)
    along = amplitudes * np.exp(1j * np.angle(weight))
    return layout.quantize(np.concatenate([[weight], weight * phasors, along]))


def _best(sinrs: RealArray) -> int:
    """Return the index of the first best SINR. Weights that differ by a common phase tie."""
    return int(np.argmax(sinrs >= (1 - TIE) * sinrs.max()))


def _without_common_phases(stage: AnalogStage, wanted: ComplexArray) -> ComplexArray:
    """Return the combiner, rotated so that each chain's strongest element needs no phase shift.

    The digital stage takes up a chain's common phase, and that of the user's channel is arbitrary.
    If it were left in, it would decide how the weights are rounded.
    """
    shifts = wanted * stage.gains
    strongest = (np.abs(wanted)[:, None] * stage.layout.members).argmax(axis=0)
    return np.asarray(
        wanted * np.exp(-1j * np.angle(shifts[strongest]))[list(stage.layout.chain_of)]
    )


def _improved(
    stage: AnalogStage, analog: ComplexArray, interference: ComplexArray, channel: ComplexArray
) -> HybridWeights:
    """Return the weights after changing one element's at a time, for as long as that helps."""
    best = behind(stage, analog, interference, channel).predicted_sinr
    for _ in range(MAX_SWEEPS):
        before = best
        for element in np.flatnonzero(stage.gains):
            moves = _moves(stage, analog[element])
            tries = np.tile(analog, (len(moves), 1))
            tries[:, element] = moves
            sinrs = sinrs_behind(stage, tries, interference, channel)
            analog, best = tries[_best(sinrs)], sinrs.max()
        if before >= NEAR_ENOUGH * best:
            break
    return behind(stage, analog, interference, channel)


def design(stage: AnalogStage, interference: ComplexArray, channel: ComplexArray) -> HybridWeights:
    """Return the weights of highest SINR under these estimates that the search finds.

    The aim is the combiner (R + noise)^-1 h, for the (elements, elements) interference R and the
    (elements,) channel h. The search is our own.

    That is rounded at several common phases, and the best is improved one element at a time.
    Coarse phases leave many local optima, so there several roundings are improved, and several of
    the plain beam toward the user. With a codebook, every beam is tried.
    """
    if (codebook := stage.layout.codebook) is not None:
        best = _best(sinrs_behind(stage, codebook.weights, interference, channel))
        return behind(stage, codebook.weights[best], interference, channel)
    live = stage.gains != 0
    covariance = interference[np.ix_(live, live)] + np.diag(stage.input_noise[live])
    wanted = np.zeros(len(channel), dtype=complex)
    wanted[live] = np.linalg.solve(covariance, channel[live])
    # None of these lies halfway between two phase steps, where the last bit would decide.
    phasors = np.exp(1j * stage.layout.phase_step * (np.arange(ROUNDINGS) + 0.5) / ROUNDINGS)
    tries = stage.nearest(np.outer(phasors, _without_common_phases(stage, wanted)))
    sinrs = sinrs_behind(stage, tries, interference, channel)
    if sinrs.max() >= NEAR_ENOUGH * np.vdot(channel, wanted).real:
        return behind(stage, tries[_best(sinrs)], interference, channel)
    starts = [tries[_best(sinrs)]]
    if stage.layout.phase_bits <= COARSE_BITS:
        matched = _without_common_phases(stage, channel * live)
        starts += [
            *tries[:: ROUNDINGS // COARSE_STARTS],
            *stage.nearest(np.outer(phasors[:: ROUNDINGS // COARSE_STARTS], matched)),
        ]
    found = [_improved(stage, one, interference, channel) for one in starts]
    return found[_best(np.array([one.predicted_sinr for one in found]))]
