"""This module says by how much the calibration reference is too weak, and what to raise."""

import numpy as np

from analysis.numerics import ComplexArray, decibels, power
from calibration import Calibration
from testbed.config.boards import known_board
from testbed.config.schema import Config
from testbed.radios.base import LOWEST_DBFS
from testbed.radios.limits import gain_room_db
from testbed.waveforms.reference import reference_sequence

#: The advised SNR on one channel, and the shortfall that passes without a warning.
WANTED_SNR_DB, TOLERATED_DB = 20.0, 3.0
#: Any reference that is this strong is found without knowing what it is.
ALWAYS_FOUND_DB = -5.0
#: The matched filter's peak must stand this many standard deviations over noise alone.
CERTAIN_DEVIATIONS = 25


def advice(config: Config, short_db: float) -> str:
    """Return a sentence on how to make the reference `short_db` stronger on this rig."""
    gain_db = config.reference.transmit_gain_db
    if config.radio.backend == "emulator":
        return f"Raise emulator.reference.snr_db by {short_db:.0f} dB."
    if config.source_of(config.reference) == "external":
        return f"Raise the source's power by {short_db:.0f} dB, or bring it nearer."
    sender = config.devices[config.source_of(config.reference)]
    board = known_board(sender.backend, sender.model)
    if gain_db is None and board is None:
        return "Set reference.transmit_gain_db. Left out, it is the radio's lowest."
    gain_db = board.transmit_gain_db[0] if gain_db is None and board else gain_db or 0.0
    wanted_db, top_db = gain_db + round(short_db), board.best_transmit_gain_db if board else np.inf
    if gain_db >= top_db:
        return (
            f"reference.transmit_gain_db is at its highest, so take {short_db:.0f} dB of loss out "
            "of the reference's path, or add an amplifier."
        )
    if wanted_db > top_db:
        return (
            f"Raise reference.transmit_gain_db to {top_db:g}, its highest, and take "
            f"{wanted_db - top_db:.0f} dB of loss out of the reference's path."
        )
    return (
        f"Raise reference.transmit_gain_db from {gain_db:g} to {wanted_db:g}, or take that much "
        "loss out of its path."
    )


def too_weak(config: Config, made: Calibration) -> list[str]:
    """Return a warning if the reference's median SNR is well below the advised one."""
    snr_db = float(np.median(made.snr_db[made.live]))
    short_db = WANTED_SNR_DB - snr_db
    if not short_db > TOLERATED_DB:
        return []
    faint = decibels(np.median(made.noise_power[made.live])) < LOWEST_DBFS
    faint = faint and gain_room_db(config.radio)[1] > 0
    where = "a channel" if made.analog is None else "an element"
    warning = (
        f"The reference is {short_db:.0f} dB too weak: its SNR is {snr_db:z.0f} dB on {where}, "
        f"and {WANTED_SNR_DB:.0f} dB is advised. {advice(config, short_db)}"
    )
    if faint:
        warning += " The noise is near the ADC's smallest step, so raise radio.gain_db first."
    return [warning]


def _matched_snr_db(samples: ComplexArray) -> float | None:
    """Return the SNR of our own sequence, or None if even a matched filter does not find it."""
    loop = reference_sequence()
    periods = samples.shape[1] // len(loop)
    if not periods:
        return None
    folded = samples[:, : periods * len(loop)].reshape(len(samples), periods, -1).sum(axis=1)
    matched = power(np.fft.ifft(np.fft.fft(folded) * np.fft.fft(loop).conj()))
    ratios = (matched / (matched.mean(axis=1, keepdims=True) + 1e-30)).mean(axis=0) - 1
    # The channels' delays differ a little, which spreads the peak over its neighbours.
    around = ratios[(ratios.argmax() + np.arange(-2, 3)) % len(loop)].sum()
    certain = ratios.max() > CERTAIN_DEVIATIONS / np.sqrt(len(samples))
    return float(decibels(around / (periods * len(loop)))) if certain else None


def not_heard(config: Config, samples: ComplexArray | None) -> str:
    """Return the advice for a reference that the calibration did not find in those samples."""
    snr_db = None if samples is None else _matched_snr_db(samples)
    if snr_db is None:
        short_db = WANTED_SNR_DB - ALWAYS_FOUND_DB
        return f"If it is, it is at least {short_db:.0f} dB too weak. {advice(config, short_db)}"
    short_db = WANTED_SNR_DB - snr_db
    return f"It does arrive, but about {short_db:.0f} dB too weak. {advice(config, short_db)}"
