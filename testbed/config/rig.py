"""This module holds all the TOML tables of a rig together, and what follows from them."""

from dataclasses import replace
from typing import Any, Self

from pydantic import Field, PrivateAttr

from analysis.array.geometry import SPEED_OF_LIGHT_M_S, Geometry
from analysis.hybrid.codebook import Codebook
from analysis.hybrid.stage import Layout
from analysis.simulation.channels import NAMES
from analysis.simulation.scene import PANEL_ELEVATION_DEG
from calibration import Setup
from calibration.tables.codebook import load_codebook
from testbed.config.array import ArrayConfig
from testbed.config.emulator import EmulatorConfig
from testbed.config.fields import FRAME_MARGIN, Count, Table
from testbed.config.hybrid import MAX_LOADED, HybridConfig
from testbed.config.tables import (
    AnalysisConfig,
    CaptureConfig,
    DeviceConfig,
    InterfererConfig,
    LinkConfig,
    RadioConfig,
    ReferenceConfig,
    SourceConfig,
)

#: The newest format of the configuration file that this release reads.
VERSION = 1


class RigTables(Table):
    """These are a rig's TOML tables and what follows from them. `Config` also checks them."""

    version: Count = Field(default=VERSION, ge=1)
    """The version of this format."""
    note: str = ""
    """Text that is stored with each capture, and shown in the report."""
    radio: RadioConfig = RadioConfig()
    second_radio: DeviceConfig | None = None
    array: ArrayConfig = ArrayConfig()
    hybrid: HybridConfig | None = None
    reference: ReferenceConfig = ReferenceConfig()
    link: LinkConfig = LinkConfig()
    interferer: InterfererConfig | None = None
    capture: CaptureConfig = CaptureConfig()
    analysis: AnalysisConfig = AnalysisConfig()
    emulator: EmulatorConfig = EmulatorConfig()
    _stored_codebook: Codebook | None = PrivateAttr(default=None)

    @property
    def setup(self) -> Setup:
        """Return the array and its tuning. Unless stated, the spacing is half a wavelength."""
        radio, array = self.radio, self.array
        spacing_m = array.spacing_m or SPEED_OF_LIGHT_M_S / radio.carrier_hz / 2
        line = Setup(array.elements, spacing_m, radio.carrier_hz, radio.sample_rate_hz)
        line = line if self.layout is None else replace(line, chain_of=self.layout.chain_of)
        places_m = array.places_m(line.wavelength_m)
        if places_m is None:
            return line
        return line.placed_at(places_m, polarization=array.element_polarizations)

    @property
    def ray_elevation_deg(self) -> float:
        """Return how far from the horizon the emulator's rays lie. Off a panel they are level."""
        return PANEL_ELEVATION_DEG if (self.array.rows or 1) > 1 else 0.0

    @property
    def layout(self) -> Layout | None:
        """Return a hybrid array's layout without its codebook, or None for a digital array."""
        return None if self.hybrid is None else self.hybrid.layout(self.array.elements)

    def read_layout(self) -> Layout | None:
        """Return the `layout`, with the codebook read from its file if one is named.

        Validation never opens the file, so a stored configuration cannot make us read one.
        """
        if self.layout is None or self.hybrid is None or self.hybrid.codebook is None:
            return self.layout
        book = self._stored_codebook or load_codebook(self.hybrid.codebook, self.setup)
        return replace(self.layout, codebook=book)

    def with_stored_codebook(self, codebook: Codebook) -> Self:
        """Return a copy that uses a capture's codebook, and never opens the file that it names."""
        copy = self.model_copy()
        copy._stored_codebook = codebook
        return copy

    @property
    def files(self) -> list[str]:
        """Return the names of the files that the keys name: responses, a codebook, or paths."""
        names = (
            self.array.responses,
            self.hybrid and self.hybrid.codebook,
            self.emulator.scene.channel,
        )
        return [name for name in names if isinstance(name, str) and name not in NAMES]

    @property
    def chains(self) -> int:
        """Return how many channels are received."""
        return self.array.elements if self.hybrid is None else self.hybrid.chain_count

    @property
    def frame_spacing_samples(self) -> float:
        """Return the samples from one frame's start to the next one's.

        A hybrid array's frame has room for every dwell to be tried twice.
        """
        link, rate = self.link, self.radio.sample_rate_hz
        asked = rate / self.capture.frames_per_s
        if self.hybrid is None:
            return asked
        period = (link.symbols + 1) * (link.fft_size + link.cyclic_prefix) + 2 * FRAME_MARGIN
        dwell = self.hybrid.settle_s * rate + 2 * period
        return max(asked, 2 * (self.hybrid.dwells + MAX_LOADED + 2) * dwell)

    @property
    def geometry(self) -> Geometry:
        return self.setup.array

    @property
    def channels(self) -> tuple[int, ...]:
        """Return the radio's channel behind each element, or each chain of a hybrid array."""
        return self.radio.channels or tuple(range(self.chains))

    @property
    def waveform_table(self) -> Any:
        """Return the TOML table that shapes the user's waveform: its own, or else [link]."""
        return getattr(self, self.link.waveform, self.link)

    def source_of(self, signal: SourceConfig) -> str:
        """Return who sends that signal: "radio", "second", "external" or "none"."""
        return signal.source or ("radio" if self.radio.backend == "emulator" else "external")

    @property
    def signals(self) -> dict[str, SourceConfig]:
        """Return everything that may be sent, by the name of its TOML table."""
        tables = {"link": self.link, "reference": self.reference, "interferer": self.interferer}
        return {name: table for name, table in tables.items() if table is not None}

    def sent_by(self, source: str) -> dict[str, SourceConfig]:
        """Return the signals that "radio" or "second" sends, by their TOML tables' names."""
        return {name: one for name, one in self.signals.items() if self.source_of(one) == source}

    @property
    def devices(self) -> dict[str, DeviceConfig]:
        """Return the radios that are used, as "radio" and "second"."""
        second = self.second_radio if self.sent_by("second") else None
        return {"radio": self.radio} | ({} if second is None else {"second": second})

    def share_a_port(self, one: SourceConfig, other: SourceConfig) -> bool:
        """Tell whether both signals leave by the same connector of a radio that we control."""
        source = self.source_of(one)
        same = source == self.source_of(other) and one.port == other.port
        return same and source in ("radio", "second")

    @property
    def interferer_angle_deg(self) -> float | None:
        """Return where the interferer's antenna stands, or None if that is not known."""
        if self.interferer is None:
            return None
        if self.interferer.angle_deg is not None:
            return self.interferer.angle_deg
        shared = self.share_a_port(self.interferer, self.reference)
        if self.radio.backend == "emulator" or (shared and not self.reference.splitter):
            return self.reference.angle_deg
        return None
