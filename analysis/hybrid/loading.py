"""From a covariance and a channel to what is loaded: analog weights and a digital stage."""

from dataclasses import dataclass

import numpy as np

from analysis.hybrid.stage import AnalogStage
from analysis.numerics import ComplexArray, RealArray, adjoint, power

ROUNDINGS = 16
MAX_SWEEPS = 4
COARSE_BITS = 3
NEAR_ENOUGH = 0.99  # Of the SINR: a search that could gain no more than the rest is not run.


@dataclass(frozen=True)
class Loading:
    """analog: (elements,), quantized. digital: (chains,); the output is digital^H y.

    predicted_sinr: what the receiver expects, if its estimates are right.
    """

    analog: ComplexArray
    digital: ComplexArray
    predicted_sinr: float

    def combiner(self, stage: AnalogStage) -> ComplexArray:
        """Both stages as one combiner for ideal elements."""
        return np.asarray(stage.matrix(self.analog) @ self.digital)

    def sinr(self, stage: AnalogStage, interference: ComplexArray, channel: ComplexArray) -> float:
        """What it reaches with that interference covariance and that channel."""
        combiner = self.combiner(stage)
        noise = power(self.digital) @ stage.noise(self.analog)
        disturbance = np.vdot(combiner, interference @ combiner).real + noise
        return float(power(np.vdot(combiner, channel)) / disturbance) if disturbance > 0 else 0.0


def _digital_stages(
    stage: AnalogStage, analog: ComplexArray, interference: ComplexArray, channel: ComplexArray
) -> tuple[ComplexArray, RealArray]:
    """The best for each row of analog weights, and its SINR."""
    matrices = stage.matrix(analog)
    noise = stage.noise(analog)
    noise = np.maximum(noise, 1e-12 * noise.max() + 1e-300)[..., None] * np.eye(noise.shape[-1])
    heard = adjoint(matrices) @ channel
    digital = np.linalg.solve(adjoint(matrices) @ interference @ matrices + noise, heard[..., None])
    return digital[..., 0], (heard.conj() * digital[..., 0]).sum(axis=-1).real


def behind(
    stage: AnalogStage, analog: ComplexArray, interference: ComplexArray, channel: ComplexArray
) -> Loading:
    """Those analog weights, with the best digital stage for them."""
    digital, sinr = _digital_stages(stage, analog, interference, channel)
    return Loading(analog, digital, float(sinr))


def _moves(stage: AnalogStage, weight: complex) -> ComplexArray:
    """The weight itself, then others near it and far from it."""
    layout = stage.layout
    strides = 2 ** np.arange(layout.phase_bits)
    turns = np.exp(1j * layout.phase_step * np.concatenate([strides, -strides]))
    rises = 2.0 ** np.arange(layout.gain_bits) / max(2**layout.gain_bits - 1, 1)
    amplitudes = (abs(weight) + np.concatenate([rises, -rises])).clip(0, 1)
    along = amplitudes * np.exp(1j * np.angle(weight))
    return layout.quantize(np.concatenate([[weight], weight * turns, along]))


def _best(sinrs: RealArray) -> int:
    """The first of the best. Weights that differ by a common phase tie, but for rounding."""
    return int(np.argmax(sinrs >= (1 - 1e-9) * sinrs.max()))


def _without_common_phases(stage: AnalogStage, wanted: ComplexArray) -> ComplexArray:
    """The combiner, with each chain turned so that its strongest element needs no phase shift.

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
) -> Loading:
    """After moving one element's weight at a time, for as long as that helps."""
    best = behind(stage, analog, interference, channel).predicted_sinr
    for _ in range(MAX_SWEEPS):
        before = best
        for element in np.flatnonzero(stage.gains):
            moves = _moves(stage, analog[element])
            tries = np.tile(analog, (len(moves), 1))
            tries[:, element] = moves
            sinrs = _digital_stages(stage, tries, interference, channel)[1]
            analog, best = tries[_best(sinrs)], sinrs.max()
        if before >= NEAR_ENOUGH * best:
            break
    return behind(stage, analog, interference, channel)


def design(stage: AnalogStage, interference: ComplexArray, channel: ComplexArray) -> Loading:
    """The combiner R^-1 h as the stage can take it, for the highest SINR under these estimates.

    It is rounded at several common phases, and the best is then improved one element at a time.
    Coarse phases leave many local optima, so there several roundings are improved, and several of
    the plain beam toward the user.
    """
    live = stage.gains != 0
    covariance = interference[np.ix_(live, live)] + np.diag(stage.input_noise[live])
    wanted = np.zeros(len(channel), dtype=complex)
    wanted[live] = np.linalg.solve(covariance, channel[live])
    # None of these lies halfway between two phase steps, where the last bit would decide.
    turns = np.exp(1j * stage.layout.phase_step * (np.arange(ROUNDINGS) + 0.5) / ROUNDINGS)
    tries = stage.nearest(np.outer(turns, _without_common_phases(stage, wanted)))
    sinrs = _digital_stages(stage, tries, interference, channel)[1]
    if sinrs.max() >= NEAR_ENOUGH * np.vdot(channel, wanted).real:
        return behind(stage, tries[_best(sinrs)], interference, channel)
    starts = [tries[_best(sinrs)]]
    if stage.layout.phase_bits <= COARSE_BITS:
        matched = _without_common_phases(stage, channel * live)
        starts += [
            *tries[:: ROUNDINGS // 4],
            *stage.nearest(np.outer(turns[:: ROUNDINGS // 4], matched)),
        ]
    found = [_improved(stage, one, interference, channel) for one in starts]
    return found[_best(np.array([one.predicted_sinr for one in found]))]
