"""A wrong sample type is refused, and the right one never is."""

import numpy as np
import pytest

from analysis.numerics import complex_normal
from captures import CaptureError
from tests.captures.importers.checks.scenes import SIGNALS, scene
from tests.captures.samples import TYPES, components, read


@pytest.mark.parametrize("signal", SIGNALS)
def test_no_ordinary_file_is_refused(rng, tmp_path, signal):
    for name, component in {"cf32": "<f4", "sc16": "<i2", "sc8": "i1", "cu8": "u1"}.items():
        for level in (0.006 if "8" in name else 5e-5, 0.1, 0.9, 4):
            if signal == "offset" and "8" in name and level > 0.5:
                continue  # Bytes that stay near full scale are a weak signal of the other sign.
            elements = int(rng.choice([2, 4, 5, 8]))
            samples = level * scene(rng, signal, elements, rng.choice([0, 10, 30]))
            samples = np.clip(samples.view(float), -1, 0.992).view(complex)
            for layout, stored in {"interleaved": samples.T, "sequential": samples}.items():
                components(stored, component).tofile(tmp_path / "a")
                got = read(tmp_path / "a", format=name, channels=elements, layout=layout)[0]
                np.testing.assert_allclose(got, samples, atol=0.02)


@pytest.mark.parametrize("level", [0.03, 0.2])
@pytest.mark.parametrize("tone", [False, True])
def test_the_wrong_raw_type_is_never_read_in_silence(rng, tmp_path, level, tone):
    samples = level * (
        0.1**tone * complex_normal(rng, 8000) + tone * np.exp(0.1j * np.arange(8000))
    )
    missed = []
    for stored, component in TYPES.items():
        components(samples, component).tofile(tmp_path / "a")
        for claimed in TYPES:
            try:
                read(tmp_path / "a", format=claimed, channels=2)
                refused = False
            except CaptureError as error:
                refused = "--format" in str(error)
            if refused != (stored != claimed):
                missed.append((stored, claimed))
    assert missed == []


def test_random_bytes_get_no_format(rng, tmp_path):
    (tmp_path / "a").write_bytes(rng.bytes(64000))
    with pytest.raises(CaptureError, match="every other sample type"):
        read(tmp_path / "a", channels=2)
