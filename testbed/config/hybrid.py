"""The [hybrid] table describes elements that are weighted and summed before the converters."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from analysis.hybrid.stage import Layout
from captures.layout import MAX_ELEMENTS
from testbed.config.fields import ANY_CASE, Count, FileName, Seconds, Table

MAX_DWELLS = 128
#: These bound dwells times chains squared. At the bounds, one estimate takes many seconds.
MAX_COVARIANCE_VALUES, MAX_VALUES_TIMES_ELEMENTS = 1024, 2**16
#: The most estimators whose weights a frame can try.
MAX_LOADED = 5
#: The elements behind the Phaser's receive channels 0 and 1.
PHASER_CHAIN_OF = (1, 1, 1, 1, 0, 0, 0, 0)

Subarray = Annotated[
    tuple[Annotated[Count, Field(ge=0, lt=MAX_ELEMENTS)], ...], Field(min_length=1)
]


class HybridConfig(Table):
    """[hybrid] gives the subarrays, the steps of their weights, and the probing dwells."""

    chains: Annotated[Count, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    """The receive channels, [1](analog.md) or more. Each sums an equal run of neighbours."""
    subarrays: tuple[Subarray, ...] | None = Field(default=None, min_length=1)
    """The elements of each chain, as in `[[0, 2], [1, 3]]`."""
    phase_bits: Count = Field(default=6, ge=1, le=16)
    """The bits of the phase, whose steps are even round the circle."""
    gain_bits: Count = Field(default=5, ge=0, le=16)
    """The bits of the amplitude, whose steps are even from 0 to 1. 0 means phase shifters only."""
    dwells: Count = Field(default=8, ge=1, le=MAX_DWELLS)
    """The probing settings of the weights in each frame. Dwells times chains² may be 1024, or 65536
    / elements if that is less."""
    adaptive: bool = True
    """With one chain, a closed loop [chooses its last dwells](analog.md#a-frame) from the earlier
    ones."""
    settle_s: Seconds = Field(default=1e-4, ge=0, le=10)
    """The wait after each change of weights."""
    beamformer: Annotated[str, ANY_CASE] = ""
    """A [plug-in](radios.md#adding-your-own-beamformer) that sets the weights. Empty, the radio
    does. A file of your own goes to `--beamformer` instead."""
    codebook: FileName | None = None
    """A CSV, .mat or .npz file of [the only beams that the array can take](analog.md), relative to
    this file's folder."""
    gpio_bank: str = ""
    """The USRP's bank that holds `gpio_pins`."""
    gpio_pins: tuple[Annotated[Count, Field(ge=0)], ...] = ()
    """The [USRP pins](radios-usrp.md#a-beams-index-on-the-gpio-pins) that carry a beam's index, the
    lowest bit first. They need a `codebook`."""

    @field_validator("beamformer")
    @classmethod
    def _names_no_code(cls, name: str) -> str:
        if ":" in name or name.endswith(".py"):
            raise ValueError(
                "this names code, which is never loaded because a file says so; give it to "
                "--beamformer instead"
            )
        return name

    @field_validator("gpio_bank")
    @classmethod
    def _in_capitals(cls, bank: str) -> str:
        return bank.strip().upper()

    @model_validator(mode="after")
    def _pins_are_whole(self) -> Self:
        if bool(self.gpio_bank) != bool(self.gpio_pins):
            raise ValueError('give gpio_bank and gpio_pins together, such as "FP0" and [0, 1, 2]')
        if len(set(self.gpio_pins)) < len(self.gpio_pins):
            raise ValueError("gpio_pins names a pin twice; give one for each bit, the lowest first")
        if self.gpio_pins and self.codebook is None:
            raise ValueError("gpio_pins carry a beam's index, so name the beams' file in codebook")
        if self.gpio_pins and self.beamformer:
            raise ValueError("both beamformer and gpio_pins would set the beams; give only one")
        return self

    @property
    def chain_count(self) -> int:
        return len(self.subarrays) if self.subarrays else self.chains or 0

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        count = self.chain_count
        if not count or self.chains not in (None, count):
            raise ValueError("give chains, for even subarrays in order, or subarrays; only one")
        return self

    def layout(self, elements: int) -> Layout:
        """Return the layout for so many elements. Raise ValueError if they do not fit it."""
        count = self.chain_count
        most = min(MAX_COVARIANCE_VALUES, MAX_VALUES_TIMES_ELEMENTS // elements)
        if self.dwells * count**2 > most:
            raise ValueError(
                f"hybrid.dwells times the square of the chains is {self.dwells * count**2}, and "
                f"with {elements} elements the most is {most}; use fewer dwells or chains"
            )
        if self.subarrays is None:
            if elements % count:
                raise ValueError(
                    f"{elements} elements do not divide evenly into {count} hybrid.chains; "
                    "list hybrid.subarrays instead"
                )
            chain_of = [element * count // elements for element in range(elements)]
        else:
            pairs = sorted((n, chain) for chain, named in enumerate(self.subarrays) for n in named)
            if [element for element, _ in pairs] != list(range(elements)):
                raise ValueError(
                    f"hybrid.subarrays must name each element from 0 to {elements - 1} once"
                )
            chain_of = [chain for _, chain in pairs]
        return Layout(tuple(chain_of), self.phase_bits, self.gain_bits)
