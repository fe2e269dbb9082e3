"""A plug-in back end is found by its entry point."""

import testbed
from tests.support import small_rig

PLUGIN = """
from testbed.radios.emulated import EmulatedRadio
from tests.support import small_rig

def open_radio(request):
    return EmulatedRadio(small_rig(emulator__seed=request.settings.options["unit"]), 1, False)
"""


def test_a_lab_adds_its_radio_through_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_radio.py").write_text(PLUGIN)
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info" / "METADATA").write_text("Name: lab\nVersion: 1\n")
    points = "[sdr_testbed.radios]\nlab = lab_radio:open_radio\n"
    (tmp_path / "lab-1.dist-info" / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    config = small_rig(radio__backend="lab", radio__options={"unit": 7}, reference__source="radio")
    assert testbed.calibrate(config, tmp_path / "cal.h5").setup.radio == "emulated rig 7"
