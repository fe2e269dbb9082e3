"""The `bench` fixture gives a preset's configuration, and a lab of fake USRPs for it."""

import pytest

from testbed.radios.usrp import library
from tests.support import preset
from tests.testbed.radios.fake_usrp import Lab
from tests.testbed.radios.usrp.support import SCENE, URIS


@pytest.fixture
def bench(monkeypatch):
    def make(name, **keys):
        config = preset(name, **SCENE | {"radio__uri": URIS.get(name, "addr=127.0.0.1")} | keys)
        return config, Lab(library.load(), config, monkeypatch)

    return make
