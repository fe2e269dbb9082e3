"""This module holds the [nr] table, and what NR needs of the rest of a rig."""

from typing import Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from captures.layout import LATER_NR_KEYS
from testbed.config.fields import Count, Hertz, Table
from testbed.config.waveforms import WaveformRules
from testbed.waveforms.nr.symbols import SYMBOLS_PER_SLOT, TimeAllocation
from testbed.wording import format_hz

SPACINGS_HZ = (15e3, 30e3, 60e3, 120e3)
#: The prefix is 9/128 of the FFT size, so only a multiple of this gives it in whole samples.
FFT_STEP = 128
MAX_FFT_SIZE = 16384
#: An FFT size counts as whole within this share of it, since a radio rounds its sample rate.
RATE_TOLERANCE = 1e-5
#: A slot's 14 symbols, with their prefixes and the margins, are shorter than so many FFTs.
FFTS_IN_A_SLOT = 16
#: By MCS table. The indices above these are reserved for retransmissions.
HIGHEST_MCS = {1: 28, 2: 27}
#: By a part of the key's name: what was asked for, and what is done instead.
_UNSUPPORTED = {
    "layer": "the PUSCH has one layer",
    "transform": "the PUSCH is CP-OFDM, without transform precoding",
    "precod": "the PUSCH is sent from one antenna, without precoding",
    "ptrs": "the PUSCH has no PT-RS",
    "pt_rs": "the PUSCH has no PT-RS",
    "port": "the DM-RS is on port 0",
    "type": "the DM-RS is of type 1, in single symbols, and nr.mapping is the mapping type",
    "dmrs_length": "the DM-RS is of type 1, in single symbols",
    "uci": "the PUSCH carries no control information",
    "hopping": "the PUSCH does not hop",
    "harq": "there are no retransmissions",
    "prefix": "the cyclic prefix is the normal one",
    "fft": "the FFT size is the sample rate over the subcarrier spacing",
}


class NrConfig(Table):
    """[nr] sets the carrier and the PUSCH."""

    subcarrier_spacing_hz: Hertz = 120e3
    """15, 30, 60 or 120 kHz. The sample rate must be a multiple of 128 times this."""
    carrier_blocks: Count = Field(default=24, ge=1, le=275)
    """The resource blocks in the carrier. It is centred on `radio.carrier_hz`, and starts at common
    block 0."""
    first_block: Count = Field(default=0, ge=0, le=274)
    """The first resource block of the user's allocation."""
    blocks: Count | None = Field(default=None, ge=1, le=275)
    """The resource blocks of the user's allocation. Unset, it takes the rest of the carrier."""
    mcs: Count = Field(default=10, ge=0)
    """The modulation and coding scheme: 0 to 28 in table 1, and 0 to 27 in table 2."""
    mcs_table: Count = Field(default=1, ge=1, le=2)
    """The MCS table (TS 38.214, 5.1.3.1)."""
    cell_id: Count = Field(default=1, ge=0, le=1007)
    """The cell's identity."""
    rnti: Count = Field(default=1, ge=0, le=65535)
    """The user's radio network temporary identifier."""
    dmrs_additional_position: Count = Field(default=1, ge=0, le=3)
    """The further DM-RS symbols (TS 38.211, Table 6.4.1.1.3-3). For type A over 14 symbols, 0 to 3
    put the DM-RS on symbol 2; on 2 and 11; on 2, 7 and 11; or on 2, 5, 8 and 11."""
    cdm_groups_without_data: Count = Field(default=2, ge=1, le=2)
    """With 2 the other comb of a DM-RS symbol is empty, and the DM-RS is 3 dB stronger. With 1 it
    carries data."""
    redundancy_version: Count = Field(default=0, ge=0, le=3)
    """The redundancy version, which is the same in every slot."""
    phase_term: bool = True
    """Each symbol carries the phase of TS 38.211, 5.4. Some generators leave it out."""
    mapping: Literal["A", "B"] = "A"
    """Type `"A"` starts at symbol 0, and has at least 4 symbols. Type `"B"` starts anywhere, with
    its first DM-RS."""
    first_symbol: Count = Field(default=0, ge=0, le=SYMBOLS_PER_SLOT - 1)
    """The first symbol of the user's allocation."""
    symbols: Count | None = Field(default=None, ge=1, le=SYMBOLS_PER_SLOT)
    """The symbols of the user's allocation. Unset, it takes the rest of the slot."""
    dmrs_first_position: Count = Field(default=2, ge=2, le=3)
    """The first DM-RS symbol of mapping type A."""
    n_scid: Count = Field(default=0, ge=0, le=1)
    """Which of the two DM-RS sequences is sent."""
    dmrs_scrambling_id: Count | None = Field(default=None, ge=0, le=65535)
    """The scrambling identity of the DM-RS. Unset, it is `cell_id`."""
    data_scrambling_id: Count | None = Field(default=None, ge=0, le=1023)
    """The scrambling identity of the data. Unset, it is `cell_id`."""
    phase_term_hz: Hertz | None = Field(default=None, gt=0, le=1e12)
    """The frequency in `phase_term`. Behind a converter, give the one that the sender believes it
    has. Unset, it is `radio.carrier_hz`."""

    @property
    def allocated_symbols(self) -> int:
        """Return the PUSCH's symbols. Without `symbols` they reach the slot's end."""
        return self.symbols or SYMBOLS_PER_SLOT - self.first_symbol

    @property
    def allocated_blocks(self) -> int:
        """Return the PUSCH's blocks. Without `blocks` they reach the carrier's upper edge."""
        return self.blocks or max(self.carrier_blocks - self.first_block, 1)

    def fft_size(self, sample_rate_hz: float) -> int:
        """Return the FFT size at this rate, or raise ValueError with rates that would do."""
        spacing, exact = self.subcarrier_spacing_hz, sample_rate_hz / self.subcarrier_spacing_hz
        size, width = round(exact), 12 * self.carrier_blocks
        if abs(exact - size) > RATE_TOLERANCE * size:
            problem = f"an FFT size of {exact:.6g}, which is not whole"
        elif size < width:
            problem = (
                f"an FFT size of {size}, too small for nr.carrier_blocks ({width} subcarriers)"
            )
        elif size % FFT_STEP:
            problem = f"a cyclic prefix of {9 * size / FFT_STEP:.4g} samples, which is not whole"
        elif size > MAX_FFT_SIZE:
            problem = f"an FFT size of {size}, and the limit is {MAX_FFT_SIZE}"
        else:
            return size
        first = max(min(size, MAX_FFT_SIZE - 2 * FFT_STEP) // FFT_STEP, width // FFT_STEP + 1)
        rates = ", ".join(format_hz((first + n) * FFT_STEP * spacing) for n in range(3))
        raise ValueError(
            f"radio.sample_rate_hz is {format_hz(sample_rate_hz)}, which at an "
            f"nr.subcarrier_spacing_hz of {format_hz(spacing)} gives {problem}; use a multiple of "
            f"{format_hz(FFT_STEP * spacing)}, such as {rates}"
        )

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the later keys that were not given, which an older release would refuse."""
        idle = LATER_NR_KEYS - self.model_fields_set
        return {key: value for key, value in plain(self).items() if key not in idle}

    @model_validator(mode="before")
    @classmethod
    def _supported(cls, values: Any) -> Any:
        """Answer a key for a feature that we lack with what is done instead."""
        unknown = values.keys() - cls.model_fields.keys() if isinstance(values, dict) else ()
        for key in sorted(map(str, unknown)):
            for part, instead in _UNSUPPORTED.items():
                if part in key.lower():
                    raise ValueError(f"{key[:80]} is not supported: {instead}. Remove the key")
        return values

    @field_validator("subcarrier_spacing_hz")
    @classmethod
    def _standard_spacing(cls, spacing_hz: float) -> float:
        if spacing_hz not in SPACINGS_HZ:
            raise ValueError(
                f'{format_hz(spacing_hz)} is not supported; give "15 kHz", "30 kHz", "60 kHz" or '
                '"120 kHz"'
            )
        return spacing_hz

    @model_validator(mode="after")
    def _possible(self) -> Self:
        """Check that the allocation fits the carrier and the slot, and that the MCS has a rate."""
        if self.first_block + self.allocated_blocks > self.carrier_blocks:
            raise ValueError(
                f"first_block = {self.first_block} and blocks = {self.allocated_blocks} reach "
                f"outside the carrier_blocks = {self.carrier_blocks}; lower them, or widen the "
                "carrier"
            )
        if self.mcs > HIGHEST_MCS[self.mcs_table]:
            raise ValueError(
                f"mcs is {self.mcs}, but mcs_table {self.mcs_table} gives a code rate only for 0 "
                f"to {HIGHEST_MCS[self.mcs_table]}"
            )
        in_time = TimeAllocation(
            self.mapping,
            self.first_symbol,
            self.allocated_symbols,
            self.dmrs_first_position,
            self.dmrs_additional_position,
            self.cdm_groups_without_data,
        )
        if problem := in_time.problem():
            raise ValueError(problem)
        if self.phase_term_hz and not self.phase_term:
            raise ValueError("phase_term_hz is given, but phase_term is false; remove one of them")
        return self


def _check(config: Any) -> None:
    if config.hybrid is not None:
        raise ValueError(
            'link.waveform = "nr" is not supported on a hybrid array; use "ofdm", or remove '
            "the [hybrid] table"
        )


RULES = WaveformRules(
    lambda config: FFTS_IN_A_SLOT * config.nr.fft_size(config.radio.sample_rate_hz),
    _check,
    NrConfig,
    neighbours_signal="pusch",
    frames_in_words="slots of the NR uplink",
)
