"""Every importer answers a mangled file with samples, or with a whole sentence."""

import io
import tarfile

import numpy as np
import scipy.io
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st

from captures import CaptureError
from tests.captures import recorders
from tests.captures.samples import COLUMNS, SAMPLES, read, save_sigmf, save_v73, saved


def mangle(content, at, junk):
    """Overwrite the content with junk at that byte. With no junk, cut it off there."""
    return content[:at] + junk + content[at + len(junk) :] if junk else content[:at]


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
    (place / name).write_bytes(mangle(content, at, junk))
    try:
        outcome = read(place / name)[0].dtype.name
    except CaptureError as error:
        outcome = str(error)
    assert outcome == "complex64" or outcome.endswith(".")


@given(st.floats(0, 1), st.binary(max_size=6))
def test_a_mangled_recorders_file_is_read_or_refused_in_words(tmp_path_factory, where, junk):
    np.savetxt(text := io.BytesIO(), COLUMNS[:40], delimiter=",", header="I,Q,I,Q,I,Q")
    for content in (
        recorders.wav(COLUMNS.tobytes(), 6, 4, code=3),
        recorders.iqf(SAMPLES, 0) * 2,
        (recorders.meta_header(SAMPLES.nbytes, 0, 24) + SAMPLES.T.tobytes()) * 2,
        text.getvalue(),
    ):
        at = int(where**6 * len(content))
        mangled = mangle(content, at, junk)
        try:
            outcome = read(saved(tmp_path_factory, mangled))[0].dtype.name
        except CaptureError as error:
            outcome = str(error)
        assert outcome == "complex64" or outcome.endswith(".")
