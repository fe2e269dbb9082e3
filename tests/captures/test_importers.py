import json
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from analysis.numerics import complex_normal
from captures import CaptureError
from captures.importers.opening import open_source
from captures.importers.source import Options
from tests.support import write_channels

# Multiples of 1/128, which every signed type holds exactly.
SAMPLES = (np.rint(12 * complex_normal(np.random.default_rng(1), 3, 600)) / 128).astype(
    np.complex64
)


def read(paths, **options):
    with open_source(paths if isinstance(paths, list) else [paths], Options(**options)) as source:
        half = source.length // 2 + 1
        return np.hstack([source.read(0, half), source.read(half, source.length)]), source


def components(samples, component):
    kind, parts = np.dtype(component), np.ascontiguousarray(samples).view(samples.real.dtype)
    half = 2 ** (8 * kind.itemsize - 1)
    scaled = {"f": parts, "i": parts * half, "u": parts * half + half}[kind.kind]
    return scaled.astype(kind)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.ascontiguousarray(array.T).view([("real", "<f4"), ("imag", "<f4")])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_sigmf(path, samples, captures=({"core:sample_start": 0},), **whole):
    path.with_suffix(".sigmf-data").write_bytes(components(samples.T, ">i2").tobytes())
    whole = {
        "core:datatype": "ci16_be",
        "core:num_channels": len(samples),
        "core:sample_rate": 2e6,
    } | whole
    path.write_text(json.dumps({"global": whole, "captures": captures}))
    return path


TYPES = {
    "cf32": "<f4",
    "cf32_be": ">f4",
    "cf64": "<f8",
    "SC16": "<i2",
    "sc16_be": ">i2",
    "sc8": "i1",
    "cu8": "u1",
}


@pytest.mark.parametrize("name", TYPES)
def test_raw_types_interleaved_and_by_channel(tmp_path, name):
    components(SAMPLES.T, TYPES[name]).tofile(tmp_path / "all.bin")
    files = [tmp_path / f"Mesure été {n}.{name}" for n in range(3)]
    for file, row in zip(files, SAMPLES, strict=True):
        components(row, TYPES[name]).tofile(file)
    tolerance = 0.008 * (name == "cu8")  # Its zero is at 127.5.
    np.testing.assert_allclose(read(files)[0], SAMPLES, atol=tolerance)
    np.testing.assert_allclose(
        read(tmp_path / "all.bin", format=name, channels=3)[0], SAMPLES, atol=tolerance
    )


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
            missed += [(stored, claimed)] * (refused != (stored != claimed))
    assert missed == []


def test_force_reads_implausible_values(tmp_path):
    files = write_channels(tmp_path, SAMPLES * 1e30)
    np.testing.assert_allclose(read(files, force=True)[0], SAMPLES * 1e30)


def test_a_shells_order_is_undone_and_any_other_is_kept(rng, tmp_path):
    samples = complex_normal(rng, 11, 100).astype(np.complex64)
    files = write_channels(tmp_path, samples)
    got, source = read(sorted(files))
    np.testing.assert_array_equal(got, samples)
    assert "numeric order" in source.notices[0]
    np.testing.assert_array_equal(read(files[::-1])[0], samples[::-1])


def test_unequal_lengths_are_cut_with_a_warning(tmp_path):
    files = write_channels(tmp_path, SAMPLES)
    files[1].write_bytes(files[1].read_bytes()[:4004])
    got, source = read(files)
    np.testing.assert_array_equal(got, SAMPLES[:, :500])
    assert "cut to the 500 samples" in source.notices[-1]


FORMS = {
    "elements first": SAMPLES,
    "elements last": SAMPLES.T,
    "fortran": np.asfortranarray(SAMPLES),
    "big-endian double": SAMPLES.astype(">c16"),
    "spare axis": SAMPLES.T[None],
    "I and Q axis": components(SAMPLES, "<i2").reshape(3, 600, 2),
}


@pytest.mark.parametrize("form", FORMS)
def test_numpy_and_matlab_in_every_form(tmp_path, form):
    with (tmp_path / "A.NPY").open("wb") as file:
        np.save(file, FORMS[form])
    np.savez_compressed(tmp_path / "a.npz", iq=FORMS[form], fs=5e5)
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"iq": FORMS[form]}, "Fs": 5e5, "who": "me"})
    for name, rate in (("A.NPY", None), ("a.npz", 5e5), ("a.mat", 5e5)):
        got, source = read(tmp_path / name)
        np.testing.assert_array_equal(got, SAMPLES)
        assert source.sample_rate_hz == rate


def test_an_element_axis_in_the_middle_keeps_its_bursts_apart(tmp_path):
    bursts = SAMPLES.reshape(3, 2, 300).swapaxes(0, 1)
    np.save(tmp_path / "a.npy", bursts)
    save_v73(tmp_path / "a.mat", iq=bursts)
    for name in ("a.npy", "a.mat"):
        with pytest.raises(CaptureError, match="--element-axis"):
            read(tmp_path / name)
        got, source = read(tmp_path / name, element_axis=1)
        np.testing.assert_array_equal(got, SAMPLES)
        assert [segment.start for segment in source.segments] == [0, 300]


def test_what_is_ambiguous_or_unsafe_is_named(tmp_path):
    np.save(tmp_path / "square.npy", SAMPLES[:, :3])
    np.save(tmp_path / "real.npy", SAMPLES.real)
    np.save(tmp_path / "pickle.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "wide.npy", np.zeros((300, 400), complex))
    save_v73(tmp_path / "two.mat", one=SAMPLES, other=2 * SAMPLES)
    for name, words in {
        "square.npy": "--element-axis",
        "real.npy": "no array of complex",
        "pickle.npy": "never loaded",
        "wide.npy": "limit is 256",
        "two.mat": "--variable, from: one",
    }.items():
        with pytest.raises(CaptureError, match=words):
            read(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / "two.mat", variable="other")[0], 2 * SAMPLES)


def test_a_sigmf_collection_keeps_its_order_in_both_spellings(tmp_path):
    for name, row in zip("zyx", SAMPLES, strict=True):
        save_sigmf(tmp_path / f"{name}.sigmf-meta", row[None])
    streams = [["z", "hash"], {"name": "y"}, ["x", "hash"]]
    (tmp_path / "all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams}})
    )
    np.testing.assert_array_equal(read(sorted(tmp_path.iterdir()))[0], SAMPLES)


@given(
    st.sampled_from(["a.npy", "a.npz", "a.mat", "b.mat", "a.sigmf", "a.sigmf-meta"]),
    st.floats(0, 1),
    st.binary(max_size=6),
)
def test_a_mangled_file_is_read_or_refused_in_words(tmp_path_factory, name, where, junk):
    place = tmp_path_factory.mktemp("mangled")
    np.save(place / "a.npy", SAMPLES)
    np.savez_compressed(place / "a.npz", iq=SAMPLES)
    scipy.io.savemat(place / "a.mat", {"iq": SAMPLES}, do_compression=True)
    save_v73(place / "b.mat", iq=SAMPLES)
    with tarfile.open(place / "a.sigmf", "w") as archive:
        archive.add(save_sigmf(place / "a.sigmf-meta", SAMPLES), "a/a.sigmf-meta")
        archive.add(place / "a.sigmf-data", "a/a.sigmf-data")
    content = (place / name).read_bytes()
    at = int(where**3 * len(content))
    (place / name).write_bytes(content[:at] + junk + content[at + len(junk) :] * bool(junk))
    try:
        outcome = read(place / name)[0].dtype.name
    except CaptureError as error:
        outcome = str(error)
    assert outcome == "complex64" or outcome.endswith(".")


def test_the_public_sigmf_samples_agree_in_all_four_packings(data):
    names = [
        "interleaved.sigmf-meta",
        "archive.sigmf",
        "coll/array.sigmf-collection",
        "collection_archive.sigmf",
    ]
    folder = data / "formats" / "sigmf"
    expected = np.fromfile(folder / "interleaved.sigmf-data", "<c8").reshape(-1, 4).T
    for name in names:
        got, source = read(folder / name)
        np.testing.assert_array_equal(got, expected)
        np.testing.assert_allclose(np.diff(source.positions_m, axis=0), [[0.15, 0, 0]] * 3)
        assert (source.sample_rate_hz, source.notices) == (5e5, ())
        assert [(s.carrier_hz, s.reference) for s in source.segments] == [
            (916e6, True),
            (916e6, False),
        ]


def test_the_public_matlab_and_renew_samples(data):
    for name, elements in (("rx_mimo_data_08_02.mat", 8), ("simo_24_32_145.mat", 2)):
        assert len(read(data / "formats" / "matlab-iq" / name)[0]) == elements
    for path in (data / "formats" / "matlab").glob("*/*.mat"):
        with pytest.raises(
            CaptureError, match=r"no array of complex|holds one channel|--element-axis"
        ):
            read(path)
    client, station = sorted((data / "formats" / "renew").glob("*.hdf5"))
    got, source = read(station)
    with h5py.File(station) as file:
        stored = file["Data/Pilot_Samples"][4, 0, 3, 7]
    assert (got.shape, source.sample_rate_hz) == ((32, 5 * 4 * 512), 1e6)
    np.testing.assert_array_equal(got[7, -512:] * 32768, stored[0::2] + 1j * stored[1::2])
    with pytest.raises(CaptureError, match="no pilots"):
        read(client)
