"""Import notices what is misread or is not samples, and refuses no ordinary file."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from analysis.numerics import complex_normal
from captures import CaptureError
from tests.captures.test_importers import SAMPLES, components, read

SIGNALS = ["tone", "noise", "ofdm", "looped", "pulses", "offset"]


def scene(rng, signal, elements, snr_db, length=4096):
    time, symbols = np.arange(length), np.exp(0.5j * np.pi * rng.integers(4, size=length))
    carriers = symbols.reshape(-1, 256) * (np.abs(np.fft.fftfreq(256)) < 0.15)
    ofdm = 29 * np.fft.ifft(carriers).ravel()
    wave = {
        "tone": np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) * time),
        "noise": complex_normal(rng, length),
        "ofdm": ofdm,
        "looped": ofdm[time % 256],
        "pulses": symbols[time // elements],
        "offset": np.ones(length) * (1 + 1j),
    }[signal]
    steering = np.exp(1j * rng.choice([0, rng.uniform(-3, 3)]) * np.arange(elements))
    return np.outer(steering, wave) + 10 ** (-snr_db / 20) * complex_normal(rng, elements, length)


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


@pytest.mark.parametrize("signal", SIGNALS[:3])
@pytest.mark.parametrize("elements", [2, 4, 5])
def test_the_wrong_layout_is_named(rng, tmp_path, signal, elements):
    samples = 0.1 * scene(rng, signal, elements, 20).astype(np.complex64)
    for wrong, right, stored in (
        (None, "sequential", samples),
        ("sequential", "interleaved", samples.T),
    ):
        stored.tofile(tmp_path / "a")
        with pytest.raises(CaptureError, match=f"--layout {right}"):
            read(tmp_path / "a", channels=elements, layout=wrong)
    assert read(tmp_path / "a", channels=elements, layout=wrong, force=True)[1].length == 4096


@pytest.mark.parametrize("size", [37, 64, 171, 1024])
@pytest.mark.parametrize("component", ["<f4", "<i2"])
def test_following_the_advice_on_a_header_gives_the_samples(tmp_path, size, component):
    header = b"Recorder version: 2\nrate=1e6\n".ljust(size, b"\0")
    (tmp_path / "a").write_bytes(header + components(SAMPLES.T, component).tobytes())
    with pytest.raises(CaptureError, match=f"--skip-bytes {size} ") as caught:
        read(tmp_path / "a", channels=3)
    name = re.search(r"--format (\w+)|$", str(caught.value))[1]
    assert_array_equal(read(tmp_path / "a", channels=3, skip_bytes=size, format=name)[0], SAMPLES)


def test_random_bytes_get_no_format(rng, tmp_path):
    (tmp_path / "a").write_bytes(rng.bytes(64000))
    with pytest.raises(CaptureError, match="every other sample type"):
        read(tmp_path / "a", channels=2)


def test_what_is_not_samples_is_named(rng, tmp_path):
    counts = components(SAMPLES, "<i2").reshape(3, 600, 2)
    chains = np.exp(1j * np.outer(np.linspace(-1, 1, 56), [0, 1, -2]))
    csi = np.exp(2j * np.pi * rng.random((300, 1, 1))) * complex_normal(rng, 56, 1) * chains
    spiked, covariance = SAMPLES.copy(), SAMPLES @ SAMPLES.conj().T
    spiked[1, 77] = 1e12
    for words, array in (
        ("read as unsigned", counts.view("u2")),
        ("read as unsigned", (counts // 16 % 4096) @ [1, 1j]),
        ("covariance", covariance),
        ("covariance", np.stack([covariance] * 500, axis=-1)),
        ("by subcarrier", csi),
        ("by subcarrier", csi[:20].T),
        ("Sample 77 .* far past full scale", spiked),
    ):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(CaptureError, match=words):
            read(tmp_path / "a.npy")
    assert_array_equal(read(tmp_path / "a.npy", force=True)[0], spiked)
    np.save(tmp_path / "a.npy", counts @ [1, 1j])
    assert "far past the full scale" in read(tmp_path / "a.npy")[1].notices[0]


@pytest.mark.parametrize("signal", SIGNALS)
def test_bursts_are_samples_and_their_time_axis_is_told(rng, tmp_path, signal):
    samples = sum(scene(rng, signal, 4, 30, 8192) for _ in range(2))
    np.save(tmp_path / "a.npy", samples.reshape(4, 16, 512).swapaxes(0, 1))
    assert "axis 2 is taken as time" in read(tmp_path / "a.npy", element_axis=1)[1].notices[-1]


def test_measured_recordings_pass_in_both_layouts(data, tmp_path):
    for first in sorted((data / "recordings").glob("*/*_rx1_*.dat"))[::8]:
        files = [first.with_name(first.name.replace("rx1", f"rx{n}")) for n in range(1, 5)]
        samples, source = read(files)
        assert source.notices == ()
        for layout, stored in {"interleaved": samples.T, "sequential": samples}.items():
            stored.tofile(tmp_path / "a")
            assert_array_equal(read(tmp_path / "a", channels=4, layout=layout)[0], samples)
