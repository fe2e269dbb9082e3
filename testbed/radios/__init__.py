"""The back ends, one a module."""

from testbed.config.schema import Config
from testbed.radios.base import Radio


def open_radio(config: Config, seed: int, real_time: bool = False) -> Radio:
    """Connect and apply the settings. `seed` and `real_time` matter only to the emulator."""
    from testbed.radios.emulated import EmulatedRadio

    return EmulatedRadio(config, seed, real_time)
