"""A codebook's path, from the configuration to a repeated or recovered capture."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from captures import Capture
from testbed import InputError, capture, load_config
from testbed.headers import layout_of_header
from testbed.procedures.repeat import repeat
from testbed.recordings.repair import with_layout

RIG = '[array]\nelements = 4\n[hybrid]\nchains = 2\ndwells = 2\ncodebook = "beams.csv"\n'


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "beams.csv").write_text("index,azimuth\n3,-30\n5,0\n9,30\n")
    (tmp_path / "rig.toml").write_text(RIG)
    return tmp_path / "rig.toml"


def test_the_path_is_from_the_files_folder_or_the_working_one(rig, tmp_path, monkeypatch):
    config = load_config(rig)
    assert config.hybrid.codebook == str(tmp_path / "beams.csv")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    with pytest.raises(InputError, match=r"hybrid\.codebook: There is no codebook"):
        config.changed({"hybrid.codebook": "beams.csv"})
    changed = config.changed({"hybrid.codebook": Path("../beams.csv")})
    assert changed.hybrid.codebook == config.hybrid.codebook


def test_a_bad_file_is_reported_on_loading(rig, tmp_path):
    (tmp_path / "beams.csv").write_text("index,azimuth\n3,-30\n3,0\n")
    with pytest.raises(InputError, match=r"hybrid\.codebook: .* repeats the index 3"):
        load_config(rig)


def test_a_capture_is_repeated_from_its_own_codebook_and_its_loss_is_told(rig, tmp_path, caplog):
    capture(load_config(rig), tmp_path / "one.h5", frames=1, seed=1)
    (tmp_path / "beams.csv").unlink()
    repeat(tmp_path / "one.h5", tmp_path / "two.h5")
    with Capture(tmp_path / "one.h5") as one, Capture(tmp_path / "two.h5") as two:
        np.testing.assert_array_equal(one[0].samples, two[0].samples)
        header = two.header
    assert layout_of_header(header).codebook.indices.tolist() == [3, 5, 9]
    with_layout(replace(header, groups={}))
    assert "codebook is lost" in caplog.text


def test_a_repeat_does_not_open_a_table_of_responses(tmp_path):
    angles = np.arange(-90, 91, 5)
    responses = np.exp(-1j * np.pi * np.outer(range(4), np.sin(np.radians(angles))))
    np.savez(tmp_path / "table.npz", responses=responses, azimuths_deg=angles)
    (tmp_path / "rig.toml").write_text('[array]\nresponses = "table.npz"\n')
    capture(load_config(tmp_path / "rig.toml"), tmp_path / "one.h5", frames=1, seed=1)
    with pytest.raises(InputError, match="never opened"):
        repeat(tmp_path / "one.h5", tmp_path / "two.h5")
