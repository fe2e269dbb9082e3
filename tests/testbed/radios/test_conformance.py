"""The conformance checks pass a sound radio, and name a broken rule."""

from testbed.radios import RadioRequest, check_conformance
from testbed.radios.emulated import EmulatedRadio
from tests.support import small_rig


def test_the_emulator_conforms_and_a_deaf_transmit_does_not():
    config = small_rig()
    request, radio = (
        RadioRequest(config.radio, config.channels, (0, 1)),
        EmulatedRadio(config, 1, False),
    )
    assert check_conformance(radio, request) == []
    radio.silence = lambda: None
    assert check_conformance(radio, request) == ["the first burst after silence() is free of it"]
