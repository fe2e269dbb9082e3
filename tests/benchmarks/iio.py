"""Our pyadi-iio path beside a bare rx() loop on one server: python -m tests.benchmarks.iio"""

import time

import numpy as np

from testbed.radios.iio import library
from testbed.radios.rig import Rig
from tests.support import preset, start

SAMPLES = 2**15  # The most that the Quad-MxFE holds.
BUFFERS = 10
CLASSES = {
    "ad9361": "ad9361",
    "fmcomms5": "FMComms5",
    "quadmxfe": "QuadMxFE",
    "adrv9009-zu11eg": "adrv9009_zu11eg",
}


def per_second(receive):
    receive()
    began = time.perf_counter()
    for _ in range(BUFFERS):
        receive()
    return BUFFERS * SAMPLES / (time.perf_counter() - began)


def compare(name, uri):
    with Rig(preset(name, radio__uri=uri), ()) as rig:
        ours = per_second(lambda: rig.receive(SAMPLES))
    device = getattr(library.load()[0], CLASSES[name])(uri=uri)
    device.rx_buffer_size = SAMPLES
    bare = per_second(device.rx)
    device.rx_destroy_buffer()
    return ours, bare


def main():
    for name in CLASSES:
        with start("emulate", name, "--port=0") as server:
            try:
                uri = server.stdout.readline().split(" at ")[1].split()[0]
                ours, bare = np.median([compare(name, uri) for _ in range(5)], axis=0)
            finally:
                server.terminate()
        print(f"{name}: {ours / 1e6:.2f} MS/s a channel, bare {bare / 1e6:.2f}: {ours / bare:.0%}")


if __name__ == "__main__":
    main()
