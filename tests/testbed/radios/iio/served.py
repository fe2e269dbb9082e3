"""These helpers read a served board's settings and samples."""

import numpy as np

from testbed.radios.plan import requests
from testbed.radios.registry import open_hardware


def listener(config):
    return open_hardware(requests(config, ())["radio"])


def device(board, name):
    return next(each for each in board.layout.devices if each.name == name)


def setting(board, channel, name, output=False, chip=0):
    return board.layout.devices[chip].channel(channel, output).attributes[name]


def strongest_hz(samples, rate):
    return np.fft.fftfreq(len(samples), 1 / rate)[abs(np.fft.fft(samples)).argmax()]
