"""Every ADI board conforms, retunes, and runs the whole path through the real client."""

import pytest

from tests.support import preset
from tests.testbed.radios.iio.served import listener, strongest_hz
from tests.testbed.radios.loop import broken_rules, run_loop

pytestmark = pytest.mark.iio
PRESETS = ["ad9361", "fmcomms5", "quadmxfe", "adrv9009-zu11eg", "adrv9009-fmcomms8"]


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.slow
def test_every_preset_runs_the_loop_through_the_real_client(serve, tmp_path, name):
    config, board = serve(name)
    calibration, summary, _ = run_loop(config, tmp_path)
    assert (summary.events, summary.warnings, board.transmitting) == ({}, (), False)
    assert abs(calibration.delay_samples).max() < 1.01  # An FMComms5 out of sync is 3 off.


@pytest.mark.parametrize("name", PRESETS)
def test_conformance(serve, name):
    assert broken_rules(serve(name)[0]) == []


def test_converters_and_channel_order(serve, tmp_path):
    keys = {"radio__carrier_hz": 28e9, "radio__tuning_hz": 3e9, "radio__inverted": True}
    fixed = {"emulator__scene__bearings_deg": [25], "emulator__scene__ray_spread_deg": 0}
    config, _ = serve("fmcomms5", radio__channels=[2, 0, 3, 1], **keys, **fixed)
    _, _, result = run_loop(config, tmp_path)
    assert result.estimators["pbce-gae"].angles_deg[0] == pytest.approx(25, abs=1)


@pytest.mark.parametrize("name", ["fmcomms5", "adrv9009-zu11eg", "quadmxfe"])
def test_an_outside_tone_is_heard_only_after_tuning_near_it(serve, name):
    settings = preset(name).radio
    rate_hz = settings.sample_rate_hz
    config, _ = serve(name, emulator__reference__tone_hz=settings.carrier_hz + 1.25 * rate_hz)
    with listener(config) as radio:
        before = radio.receive(1024).samples[-1]
        assert radio.retune(
            settings.model_copy(update={"carrier_hz": settings.carrier_hz + rate_hz})
        )
        after = radio.receive(1024).samples[-1]
    assert strongest_hz(after, rate_hz) == pytest.approx(rate_hz / 4)
    assert after.var() > 50 * before.var()
