"""This module decides which waveform each port of each radio loops."""

from collections.abc import Collection

import numpy as np

from analysis.numerics import ComplexArray
from testbed.config.schema import Config
from testbed.config.tables import SourceConfig
from testbed.radios.base import Transmission
from testbed.radios.plan import EMULATED_PORTS, longest_loop, requests
from testbed.waveforms.interferer import interferer_loop
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.reference import reference_sequence


class Loops:
    """A Loops holds a rig's waveforms, and assigns them to the radios' ports.

    signals: those of config.signals that may be sent.
    interference: one loop of our own interferer, (samples,); None if we send none.
    """

    def __init__(self, config: Config, signals: tuple[SourceConfig, ...]) -> None:
        self._config, self._requests = config, requests(config, signals)
        self._user = sent_waveform(config)
        self.interference: ComplexArray | None = None
        interferer = config.interferer
        if interferer and interferer in signals and config.source_of(interferer) in self._requests:
            source = config.source_of(interferer)
            self.interference = interferer_loop(config, longest_loop(self._requests[source]))

    def _waveforms(
        self, signal: SourceConfig | None, radios: Collection[str]
    ) -> dict[str, ComplexArray]:
        """Return the waveforms that are on the air together with that signal, by TOML table."""
        if signal is None:
            return {}
        if signal is self._config.reference:
            return {"reference": reference_sequence()}
        loops = {}
        if self._config.source_of(signal) in radios:
            loops["link"] = self._user.period()
        if self.interference is not None:
            loops["interferer"] = self.interference
        return loops

    def transmissions(
        self, signal: SourceConfig | None, radios: Collection[str]
    ) -> dict[str, dict[int, Transmission]]:
        """Return what to send for the reference, the user or nothing, by source name and port.

        radios: the source names of those that are open.

        A real radio's loops are repeated to one length, and mirrored for an inverting converter.
        """
        config, loops = self._config, self._waveforms(signal, radios)
        sources = {name: config.source_of(config.signals[name]) for name in loops}
        planned: dict[str, dict[int, Transmission]] = {}
        for name, source in sources.items():
            if source not in radios:
                continue
            settings, loop = config.signals[name], loops[name]
            if config.radio.backend == "emulator":
                port = EMULATED_PORTS[name]
            else:
                length = max(len(loops[each]) for each in loops if sources[each] == source)
                port, loop = settings.port, np.resize(loop, length)
                loop = loop.conj() if self._requests[source].settings.inverted else loop
            planned.setdefault(source, {})[port] = Transmission(loop, settings.transmit_gain_db)
        return planned
