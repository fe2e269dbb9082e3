"""This module says what our own OFDM frame, which [link] shapes, needs of the rest of a rig."""

from typing import Any

from testbed.config.fields import FRAME_MARGIN
from testbed.config.waveforms import WaveformRules


def _frame_samples(config: Any) -> int:
    link = config.link
    return int(link.symbols * (link.fft_size + link.cyclic_prefix) + 2 * FRAME_MARGIN)


def _check(config: Any) -> None:
    """Raise ValueError if the pilots give fewer snapshots than the analysis asks for."""
    available = config.link.snapshots * (config.link.blocks if config.hybrid else 1)
    if config.analysis.snapshots > available:
        raise ValueError(
            f"analysis.snapshots is {config.analysis.snapshots}, but a "
            f"{'dwell' if config.hybrid else 'block'}'s pilots give {available}; lower it, or "
            "raise link.pilot_symbols"
        )


RULES = WaveformRules(_frame_samples, _check)
