"""These helpers and settings are shared by the tests of the fake USRPs."""

import numpy as np

from testbed.radios.plan import requests
from testbed.radios.registry import open_hardware

SCENE = {
    "emulator__scene__interferers": 1,
    "emulator__scene__rays": 1,
    "emulator__scene__rot_db": 20,
    "emulator__scene__bearings_deg": [30],
    "emulator__scene__fading": False,
    "emulator__user__bearing_deg": -10,
    "emulator__user__rays": 1,
    "emulator__user__snr_db": 10,
    "emulator__user__frequency_offset_hz": 0,
}
URIS = {"b210": "serial=F000", "x310-array": "127.0.0.1,127.0.0.2"}
TRANSMITTING = ["b210", "x310-ubx", "x310-array", "n310", "n320", "x410"]


def opened(config, sending=True):
    return open_hardware(
        requests(config, (config.link, config.reference) if sending else ())["radio"]
    )


def correlation(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)
