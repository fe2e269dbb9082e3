"""This module tests, by the reference's power alone, that an array's beams do what we ask."""

from collections.abc import Iterator

import numpy as np

from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray, RealArray, decibels, power
from testbed.acquisition.stream import Stream
from testbed.acquisition.wiring import arriving, judge_wiring
from testbed.feedback import LOGGER
from testbed.radios.base import count_clipped
from testbed.waveforms.reference import reference_sequence

#: A finding's subject, text and status.
Line = tuple[str, str, str]
#: Until the settling time is known, each beam gets this long beyond `hybrid.settle_s`.
PATIENCE_S = 0.1
#: So many beams are tried twice to see that they change, and up to so many once for the wiring.
SURVEY_BEAMS, WIRING_BEAMS = 8, 64
#: The beams change if their levels span this much, and spread this many times more than two
#: readings of one beam do.
LEAST_SPAN_DB, OVER_SCATTER = 2.0, 3.0
#: A burst holds this many periods of the reference: for a level, and for watching a switch.
LEVEL_PERIODS, SWITCH_PERIODS = 2, 8
#: A switch is watched this often, through windows of so many samples.
SWITCHES, WINDOW = 3, 32
#: A beam has settled once its amplitude stays this near the final one, or within so many standard
#: deviations of the noise. Beyond the last share the noise hides the switch.
SETTLED_WITHIN, NOISE_DEVIATIONS, TOO_NOISY = 0.05, 6.0, 0.2
#: A slow switch is followed by waiting this many times longer each time, up to the limit.
WAIT_GROWTH, LONGEST_WAIT_S = 1.25, 2.0
#: The advice is this many times the measured time, since phases may settle after the level has.
SETTLE_MARGIN = 2.0
_SEED = 0


def _in_words(seconds: float) -> str:
    """Return a time with two significant digits, as a configuration takes it."""
    return f"{float(f'{1e3 * seconds:.2g}'):g} ms"


class _BeamTest:
    """A _BeamTest receives the reference through beams of its choice.

    clipped: whether any burst has clipped so far.
    """

    def __init__(self, stream: Stream, layout: Layout, patience_s: float) -> None:
        self._stream, self._layout, self._patience_s = stream, layout, patience_s
        self._period, self._rng = len(reference_sequence()), np.random.default_rng(_SEED)
        self.clipped = False

    def beams(self, count: int) -> ComplexArray:
        """Return up to `count` different beams. The first points at the reference."""
        layout, config = self._layout, self._stream.rig.config
        first = layout.quantize(arriving(config.setup, config.reference.placement))
        if layout.codebook is None:
            others = np.exp(2j * np.pi * self._rng.random((count, layout.elements)))
        else:
            others = self._rng.permutation(layout.codebook.weights)
            others = others[(others != first).any(axis=1)]
        return np.vstack([first, layout.quantize(others[: count - 1])])

    def _receive(self, beam: ComplexArray, wait_s: float, periods: int) -> ComplexArray | None:
        """Return a burst without its DC offset, from that long after the beam was set."""
        self._stream.load(beam, wait_s)
        if (burst := self._stream.receive(periods * self._period)) is None:
            return None
        self.clipped |= count_clipped(burst.samples) > 1
        return np.asarray(burst.samples - burst.samples.mean(axis=1, keepdims=True))

    def powers(self, beams: ComplexArray, wait_s: float) -> RealArray:
        """Return each chain's power at each beam, as (beams, chains)."""
        rows: list[RealArray] = []
        while len(rows) < len(beams):
            if (samples := self._receive(beams[len(rows)], wait_s, LEVEL_PERIODS)) is not None:
                rows.append(power(samples).mean(axis=1))
        return np.array(rows, dtype=float).clip(min=1e-20)

    def _envelope(self, beams: ComplexArray, chain: int, wait_s: float) -> RealArray:
        """Return the rms amplitude in each window, from `wait_s` after a switch between two beams.

        The reference's own envelope repeats, so the last period divides it out.
        """
        seen: list[RealArray] = []
        while len(seen) < SWITCHES:
            self.powers(beams[:1], self._patience_s)
            if (samples := self._receive(beams[1], wait_s, SWITCH_PERIODS)) is not None:
                windows = power(samples[chain]).reshape(SWITCH_PERIODS, -1, WINDOW).mean(axis=2)
                last = np.maximum(windows[-1], 1e-20)
                seen.append((windows / last * last.mean()).ravel())
        return np.asarray(np.sqrt(np.mean(seen, axis=0)))

    def settling_s(self, beams: ComplexArray, chain: int) -> tuple[float, bool] | None:
        """Return how long a switch from a weak to a strong beam takes; None if it cannot be told.

        The flag is false if no sample was seen to be unsettled, so that the time is only a bound.
        """
        window_s = WINDOW / self._stream.rig.setup.sample_rate_hz
        final = self._envelope(beams, chain, 2 * self._patience_s)
        tolerance = max(SETTLED_WITHIN, NOISE_DEVIATIONS * final.std() / final.mean())
        wait_s, half = 0.0, len(final) // 2
        while tolerance < TOO_NOISY and wait_s < LONGEST_WAIT_S:
            errors = np.abs(self._envelope(beams, chain, wait_s) / final.mean() - 1)
            unsettled = np.flatnonzero(errors > tolerance)
            if not len(unsettled):
                return wait_s or window_s, bool(wait_s)
            if unsettled[-1] < half:
                return wait_s + (int(unsettled[-1]) + 1) * window_s, True
            wait_s = max(wait_s + half * window_s, WAIT_GROWTH * wait_s)
        return None


def _settling_line(measured: tuple[float, bool] | None, allowed_s: float) -> Line:
    """Return the finding for what `settling_s` measured."""
    if measured is None:
        text = "The settling time cannot be told, since the level is too unsteady."
        return "settling", f"{text} Raise the reference, and switch interferers off.", "warning"
    time_s, was_seen = measured
    allowed = f"hybrid.settle_s is {_in_words(allowed_s)}"
    if not was_seen:
        text = f"A beam has settled within {_in_words(time_s)} of the radio's earliest burst."
        return "settling", f"{text} {allowed}, which is enough.", "ok"
    took, advised = f"A beam settles in {_in_words(time_s)}", _in_words(SETTLE_MARGIN * time_s)
    if allowed_s < time_s:
        return "settling", f'{took}, but {allowed}. Set it to "{advised}".', "problem"
    return "settling", f'{took}, so "{advised}" is advised. {allowed}.', "ok"


def _unchanged_line(span_db: float, chain: str, status: str, is_ours: bool) -> Line:
    """Return the finding for a chain whose level does not follow the beams."""
    heard = "arrives in this chain" if is_ours else "is on, since an outside one is yours to switch"
    if span_db < LEAST_SPAN_DB:
        text = f"The level stays within {span_db:.1f} dB whatever the beam. Check that the beams "
        text += f"are really set, and that the reference {heard}."
    else:
        text = "One beam does not give the same level twice. Switch interferers off, check that "
        text += "each beam is latched at once, and try a much longer hybrid.settle_s."
    return "beams", chain + text, status


def _findings(stream: Stream, layout: Layout, allowed_s: float) -> Iterator[Line]:
    """Yield the findings on the beams, while the reference is on the air."""
    config, patience_s = stream.rig.config, allowed_s + PATIENCE_S
    test, is_ours = _BeamTest(stream, layout, patience_s), stream.rig.controls(config.reference)
    beams = test.beams(SURVEY_BEAMS)
    if len(beams) < 2:
        yield "beams", "The codebook has only one beam, so there is nothing to switch.", "warning"
        return
    # The second pass runs backward, so that neither a drift nor a lag looks like a beam.
    first = decibels(test.powers(beams, patience_s))
    second = decibels(test.powers(beams[::-1], patience_s))[::-1]
    levels_db, scatter_db = (first + second) / 2, np.sqrt(power(first - second).mean(axis=0) / 2)
    spans_db = np.ptp(levels_db, axis=0)
    change = (spans_db > LEAST_SPAN_DB) & (levels_db.std(axis=0) > OVER_SCATTER * scatter_db)
    names = [f"Chain {n}: " if layout.chains > 1 else "" for n in range(layout.chains)]
    for chain, name in enumerate(names):
        if change[chain]:
            low, high = levels_db[:, chain].min(), levels_db[:, chain].max()
            text = f"The beams change: {len(beams)} of them give {low:.0f} to {high:.0f} dBFS."
            yield "beams", name + text, "ok"
        else:  # An outside reference may be off, and ours may reach only one polarization.
            status = "problem" if is_ours and not change.any() else "warning"
            span_db = float(np.ptp([first[:, chain], second[:, chain]]))
            yield _unchanged_line(span_db, name, status, is_ours)
    if change.any():
        chain = int(np.where(change, levels_db.max(axis=0), -np.inf).argmax())
        ends = [levels_db[:, chain].argmin(), levels_db[:, chain].argmax()]
        measured = test.settling_s(beams[ends], chain)
        yield _settling_line(measured, allowed_s)
        beams = test.beams(WIRING_BEAMS)
        powers = test.powers(beams, SETTLE_MARGIN * measured[0] if measured else patience_s)
        for chain in map(int, np.flatnonzero(change)):
            own, place = layout.members[:, chain] > 0, config.reference.placement
            text, status = judge_wiring(beams, powers[:, chain], config.setup, place, own)
            yield "elements", names[chain] + text, status
    if test.clipped:
        text = "The reference clips in the strongest beam. Lower radio.gain_db, or the reference."
        yield "levels", text, "warning"


def check_beams(stream: Stream) -> Iterator[Line]:
    """Yield the findings on the beams. It TRANSMITS the reference if one of our radios sends it."""
    rig, reference = stream.rig, stream.rig.config.reference
    assert rig.layout is not None
    assert rig.config.hybrid is not None
    if rig.config.source_of(reference) == "none":
        yield "beams", "They cannot be tested without a reference. Set reference.source.", "warning"
        return
    if rig.controls(reference):
        source = rig.config.source_of(reference)
        text = f'The reference is transmitted to test the beams, as reference.source is "{source}".'
        if rig.config.radio.backend != "emulator":
            LOGGER.info(text)
        yield "reference", text, "ok"
        stream.send(reference)
    yield from _findings(stream, rig.layout, rig.config.hybrid.settle_s)
    stream.send(None)
