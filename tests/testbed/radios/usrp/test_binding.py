"""Every call that the back end makes fits the real binding's signatures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.radios.usrp import library
from tests.support import preset
from tests.testbed.radios.beams import codebook_in
from tests.testbed.radios.fake_usrp import called_methods, check_call
from tests.testbed.radios.loop import run_loop
from tests.testbed.radios.usrp.support import URIS

pytestmark = pytest.mark.uhd


def test_every_call_in_the_back_end_is_run_against_the_bindings_signatures(bench, tmp_path):
    calls = set()
    config, lab = bench("x310-array")
    run_loop(config, tmp_path)
    for name in ("b210", "x310-twinrx"):
        lab.config, lab.model = preset(name, radio__uri=URIS.get(name, "127.0.0.1")), name
        lab.bench = type(lab.bench)(lab.config, 1)
        testbed.doctor(lab.config)
    lab.config, lab.model = preset("b210", radio__uri=URIS["b210"]), "b210"
    lab.bench = type(lab.bench)(lab.config, 1)
    testbed.calibrate(lab.config, tmp_path / "fed.h5")  # It has no Replay block.
    second = testbed.radios.RadioRequest(preset("x310-ubx", radio__uri="127.0.0.1").radio, (), (0,))
    lab.model = "x310-ubx"
    with testbed.radios.registry.open_hardware(second) as radio:
        radio.state()
        radio.transmit(np.ones(8, np.complex64), 0, 99)
    with pytest.raises(testbed.InputError, match="no antenna"):
        testbed.radios.registry.open_hardware(
            replace(
                second, settings=second.settings.model_copy(update={"antenna": "J"}), channels=(0,)
            )
        )
    pins = {"chains": 1, "codebook": codebook_in(tmp_path), "gpio_bank": "FP0"}
    keys = {"array__elements": 16, "hybrid": pins | {"gpio_pins": list(range(6))}}
    lab.config = preset("x310-ubx", radio__uri="127.0.0.2", reference__source="none", **keys)
    lab.bench = type(lab.bench)(lab.config, 1)
    testbed.doctor(lab.config)
    for source in Path(library.__file__).parent.glob("*.py"):
        calls |= called_methods(source.read_text())
    assert len(calls) > 30
    assert calls <= set(lab.calls)


@pytest.mark.parametrize(
    ("name", "arguments"), [("set_rx_gain", ()), ("set_rx_freq", (1e9, 0)), ("get_rx_rate", (0.0,))]
)
def test_the_signature_check_can_fail(name, arguments):
    with pytest.raises(TypeError):
        check_call(library.load().usrp.MultiUSRP, name, arguments)
