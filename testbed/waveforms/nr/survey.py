"""This module measures what a slot holds, whatever the settings say that it should.

It gives the symbols with the user's DM-RS, the symbols with its data, and their phases. These only
rank the settings that are worth trying. `fitting` lets the CRC decide.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from analysis.dsp.noise import noise_floor
from analysis.numerics import ComplexArray, RealArray, inner, power
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.channel import estimate_channel
from testbed.waveforms.nr.detection import chances_by_symbol
from testbed.waveforms.nr.dmrs_samples import DmrsSamples, by_block
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SlotLayout
from testbed.waveforms.nr.symbols import SYMBOLS_PER_SLOT, TimeAllocation

#: A symbol holds DM-RS if its match, in decades of chance, is half the best symbol's. These bound
#: that threshold: noise seldom reaches the first, and never the second.
LEAST_DECADES, SURE_DECADES = 3.5, 10.0
#: The data has half the power of the pilots, or all of it.
WEAKEST_DATA = 0.5
#: A symbol's phase counts in full from this ratio of its sum's power to that sum's variance.
RELIABLE_SUM = 9.0
#: A DM-RS symbol's phase counts as much as those of this many data symbols.
PILOT_WEIGHT = 3.0
#: The noise is measured on about this many blocks, which bounds the time.
NOISE_BLOCKS = 8
#: Interference alone passes this many standard deviations with a probability of exp(-9).
BOUND_SIGMAS = 3


def with_one_dmrs(layout: SlotLayout, symbol: int) -> SlotLayout:
    """Return the layout that assumes least: DM-RS on that symbol alone, with data beside it."""
    return replace(
        layout,
        mapping="B",
        first_symbol=symbol,
        symbols=SYMBOLS_PER_SLOT - symbol,
        dmrs_additional_position=0,
        cdm_groups_without_data=1,
    )


def _allocations() -> list[TimeAllocation]:
    """Return every allocation in time that the standard allows."""
    symbols = range(SYMBOLS_PER_SLOT)
    keys = product("AB", symbols, symbols, (2, 3), range(4), (1, 2))
    every = (TimeAllocation(kind, first, last + 1, *rest) for kind, first, last, *rest in keys)
    return [one for one in every if not one.problem()]


@dataclass(frozen=True)
class Survey:
    """A Survey is a slot after a combiner that rests on its first DM-RS symbol alone.

    layout: the settings that were given, of which only the DM-RS's sequence is relied on.
    dmrs_symbols: the one of the standard's patterns that fits best.
    clear: that pattern is plainly there, and no other symbol holds DM-RS.
    output: (14, subcarriers), with the pilots at unit power. sinrs: (subcarriers,), of a pilot.
    snrs: (subcarriers,), what a pilot would have if there were only noise.
    """

    layout: SlotLayout
    slot: int
    dmrs_symbols: tuple[int, ...]
    clear: bool
    output: ComplexArray
    sinrs: RealArray
    snrs: RealArray

    @classmethod
    def of(cls, grid: ComplexArray, carrier: Carrier, layout: SlotLayout, slot: int) -> "Survey":
        """Survey the (elements, 14, subcarriers) grid of slot number `slot`."""
        pilots = [with_one_dmrs(layout, symbol).dmrs(slot)[0] for symbol in range(SYMBOLS_PER_SLOT)]
        decades = -np.log10(chances_by_symbol(grid, carrier, np.array(pilots)).clip(1e-300))
        excess = decades - np.clip(decades.max() / 2, LEAST_DECADES, SURE_DECADES)
        symbols = layout.dmrs_symbols
        if excess.max() > 0:
            patterns = sorted({one.dmrs_symbols for one in _allocations()})
            symbols = max(patterns, key=lambda pattern: excess[list(pattern)].sum())
        clear = tuple(np.flatnonzero(excess > 0)) == symbols
        clear = clear and bool(decades[list(symbols)].min() > SURE_DECADES)

        samples = DmrsSamples.of(grid, with_one_dmrs(layout, symbols[0]), slot)
        channel = estimate_channel(samples)
        response = channel.response[:, symbols[:1]]
        channels = by_block(response, SUBCARRIERS_PER_BLOCK)[:, :, 0]
        weights = channel.precisions @ channels
        sinrs = inner(weights, channels).real.ravel().clip(1e-30)
        output = np.einsum("ek,esk->sk", np.concatenate(weights, axis=1).conj(), grid) / sinrs
        user = power(response[:, 0]).sum(axis=0)
        user = user if user.mean() > (least := _least_power(samples)) else np.full(len(user), least)
        snrs = user / min(channel.noise_power, _noise_power(grid))
        return cls(layout, slot, symbols, clear, output, sinrs, snrs)

    def layouts(self) -> list[SlotLayout]:
        """Return the layouts with this DM-RS, those first that best match where the power is.

        Of several that describe the same slot, the one with the fewest changed keys is kept.
        """
        levels = (power(self.output) - 1 / self.sinrs) * self.sinrs
        combs = [levels[:, comb::2].sum(axis=1) / self.sinrs[comb::2].sum() for comb in (0, 1)]
        filled = np.clip(np.column_stack(combs) / WEAKEST_DATA, 0, 1)
        filled[list(self.dmrs_symbols), 0] = 0

        def changes(one: TimeAllocation) -> int:
            return sum(getattr(self.layout, key) != value for key, value in vars(one).items())

        distinct: dict[tuple[int, ...], SlotLayout] = {}
        fitting = (one for one in _allocations() if one.dmrs_symbols == self.dmrs_symbols)
        for one in sorted(fitting, key=changes):
            shape = one.first_symbol, one.symbols, one.cdm_groups_without_data
            distinct.setdefault(shape, replace(self.layout, **vars(one)))
        return sorted(
            distinct.values(), key=lambda one: np.abs(filled - one.data_mask[:, :2]).sum()
        )

    def phase_fit(self, radians: RealArray) -> RealArray:
        """Return how well each row of (rows, 14) phases matches those of the slot's symbols.

        A DM-RS symbol shows its phase. A data symbol shows four times its phase, since the fourth
        power of QAM has a negative mean. Each reliable data symbol adds up to 1.
        """
        known = list(self.dmrs_symbols)
        shrunk = self.output * (self.sinrs / (1 + self.sinrs))
        terms, orders = -(shrunk**4), np.full(SYMBOLS_PER_SLOT, 4)
        terms[known], orders[known] = 0, 1
        for symbol in known[1:]:
            sent = with_one_dmrs(self.layout, symbol).dmrs(self.slot)[0]
            terms[symbol, ::2] = shrunk[symbol, ::2] * sent.conj()
        sums = terms.sum(axis=1)
        weights = np.minimum(power(sums) / (RELIABLE_SUM * power(terms).sum(axis=1) + 1e-300), 1)
        weights[known] *= PILOT_WEIGHT
        errors = np.angle(sums) - orders * (radians - radians[:, known[:1]])
        return np.asarray(np.cos(errors) @ weights)


def _least_power(samples: DmrsSamples) -> float:
    """Return a lower bound on a pilot's power over all elements, from neighbouring pilots.

    The channel estimate takes a user's own distortion for interference, and then shrinks the user.
    """
    pilots = samples.pilots[:, 0]
    products = (pilots[:, 1:] * pilots[:, :-1].conj()).sum(axis=0)
    return float(abs(products.mean()) - BOUND_SIGMAS * products.std() / np.sqrt(len(products)))


def _noise_power(grid: ComplexArray) -> float:
    """Return the noise floor within a block, where even a distorted user fills few directions."""
    blocks = by_block(grid[grid.any(axis=(1, 2))], SUBCARRIERS_PER_BLOCK)
    some = blocks[:: -(-len(blocks) // NOISE_BLOCKS)]
    return float(np.median([noise_floor(one.reshape(len(one), -1)).power for one in some]))
