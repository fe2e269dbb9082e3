"""Codebooks as people save them, against steering vectors written out by hand."""

import h5py
import numpy as np
import pytest
from scipy import io

from calibration import CalibrationError, Setup
from calibration.tables.codebook import load_codebook
from testbed import Config

LINE = Setup(4, 299_792_458 / 28e9 / 2, 28e9, 1e6)
PHASES = np.array([[0, 0, 0, 0], [0, 90, 180, 270], [10, -35.5, 20, 140]])
GAINS = np.array([[0, -1, -2, -3], [-6, 0, 0, -6], [-1.5, -1, 0, -9]])
UNIT = np.exp(1j * np.radians(PHASES))
BOOK, IDS = UNIT * 10 ** (GAINS / 20), [1, 2, 7]


def lines(header, *blocks, separator=","):
    rows = np.column_stack([np.array(block, object) for block in blocks])
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)])


def names(pattern, start=0):
    return ",".join(pattern.format(n + start) for n in range(4))


def read(tmp_path, content, setup=LINE):
    path = tmp_path / ("book.csv" if isinstance(content, str) else "book.npz")
    path.write_text(content, "utf-8") if isinstance(content, str) else np.savez(path, **content)
    return load_codebook(path, setup)


LONG = np.repeat(IDS, 4), np.tile([4, 3, 2, 1], 3), GAINS[:, ::-1].ravel(), PHASES[:, ::-1].ravel()
TMYTEK = "Mode,BeamID,BeamType,beam_db,beam_theta,beam_phi,ch,ch_sw,ch_db,ch_deg\nTX,1,0,9,5,0,,,,"
WIDE = f"Beam,{names('Phase {} (°)', 1)},{names('Gain {} [dB]', 1)}"
FORMS = [
    (lines("", PHASES), UNIT, None),
    (lines("# beams", PHASES.T, separator="\t"), UNIT, None),
    (lines("", IDS, PHASES, separator="  "), UNIT, IDS),
    (lines("", BOOK).replace("j", "i").replace("(", "").replace(")", ""), BOOK, None),
    (lines("," + names("{}"), IDS, BOOK), BOOK, IDS),
    (lines("," + names("{}"), range(3), BOOK), BOOK, None),
    (lines("1,2,3", BOOK.T), BOOK, [1, 2, 3]),
    (lines(names("phase{}") + "\nrad,rad,rad,rad", np.radians(PHASES)), UNIT, None),
    (lines("# id," + names("ph{}_rad"), IDS, np.radians(PHASES)), UNIT, IDS),
    (lines("\ufeffBeams\n\n" + WIDE, IDS, PHASES, GAINS + 12), BOOK, IDS),
    (lines(WIDE, IDS, PHASES, GAINS).replace(",", ";").replace(".", ","), BOOK, IDS),
    (lines(f"{names('I{}')},{names('Q{}')}", 99 * BOOK.real, 99 * BOOK.imag), BOOK, None),
    (lines("element,beam_1,beam_2,beam_7", range(4), BOOK.T), BOOK, IDS),
    (lines("beam,element,gain,phase", *LONG), BOOK, IDS),
    (TMYTEK + "".join(map("\nRX,{},1,,,,{},0,{},{}".format, *LONG)), BOOK, IDS),
    ({"F": 3 * BOOK.T, "fc": 28e9, "beam_ids": IDS}, BOOK, IDS),
    ({"phases": PHASES.T, "attenuation": -GAINS.T}, BOOK, None),
    ({"phase_rad": np.radians(PHASES), "amplitude": abs(BOOK), "az": [1, 2, 3]}, BOOK, None),
]


@pytest.mark.parametrize(("content", "weights", "indices"), FORMS, ids=range(len(FORMS)))
def test_each_form_gives_the_same_beams(tmp_path, content, weights, indices):
    book = read(tmp_path, content)
    np.testing.assert_allclose(book.weights, weights, atol=1e-12)
    assert book.indices.tolist() == (indices or [0, 1, 2])


def test_both_matlab_formats(tmp_path):
    io.savemat(tmp_path / "old.mat", {"book": {"W": BOOK.T, "index": IDS, "about": "text"}})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["W"] = np.rec.fromarrays([BOOK.real, BOOK.imag], names="real,imag")
        file["index"], file["about"] = [IDS], np.array([[104], [105]], np.uint16)
        file["about"].attrs["MATLAB_class"] = np.bytes_("char")
    with (tmp_path / "new.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    for name in ("old.mat", "new.mat"):
        book = load_codebook(tmp_path / name, LINE)
        np.testing.assert_allclose(book.weights, BOOK)
        assert book.indices.tolist() == IDS


def test_directions_become_the_arrays_steering_vectors(tmp_path):
    weights = read(tmp_path, "Angle (deg)\n-30\n12.5\n").weights
    matches = abs(weights.conj() @ LINE.array.steering([-30, 12.5]))
    np.testing.assert_allclose(matches.diagonal(), 4)
    panel = Config(array={"columns": 2, "rows": 2}).setup
    up = read(tmp_path, "az,el\n0,30\n0,0", panel).weights[0]
    np.testing.assert_allclose(np.angle(up), np.sign(panel.places_m[:, 2]) * np.pi / 4)


def test_a_square_matrix_goes_by_its_content_and_otherwise_by_rows(tmp_path):
    line = Setup(16, LINE.spacing_m, 28e9, 1e6)
    steered = line.array.steering(np.linspace(-60, 60, 16)).T
    steered /= abs(steered)
    scattered = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 16)))
    for saved, wanted in ((steered, steered), (steered.T, steered), (scattered, scattered)):
        np.testing.assert_allclose(read(tmp_path, {"W": saved}, line).weights, wanted)


def test_one_polarizations_weights_serve_both(tmp_path):
    setup = Config(array={"columns": 2, "rows": 2, "polarizations": 2}).setup
    weights = read(tmp_path, {"W": BOOK}, setup).weights
    for mask in setup.polarization_masks:
        np.testing.assert_allclose(weights[:, mask], BOOK)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("", np.radians(PHASES)), "within ±2π"),
        (lines("", PHASES).replace("90.0", ""), "Line 3 .* empty cell"),
        (lines("", PHASES).replace("90.0", "NaN"), "Line 3 .*NaN"),
        (lines("", [1, 7, 7], PHASES), "repeats the index 7"),
        (lines("", [0, 1, 2], PHASES[:, 1:]), "has 4 elements"),
        (lines(names("p{}") + ",tilt", PHASES, IDS), "'tilt'"),
        (lines("beam,element,gain,phase", *(one[1:] for one in LONG)), "Beam 1 .* 3 rows"),
        ("theta,phi\n10,0\n10,180", "theta or phi"),
        ("azimuth\n45\n135", "beyond ±90°"),
        ("azimuth\n" + "10\n" * 4097, "limit is 4096"),
        ("", "no rows"),
        ({"W": BOOK * [[1], [0], [1]]}, "Beam 1 .* all zeros"),
        ({"W": BOOK * np.nan}, "NaN"),
        ({"W": BOOK, "V": BOOK}, "both W and V"),
        ({"W": BOOK, "order": [3, 2, 1, 0]}, "order in"),
        ({"real": BOOK.real}, "both real and imaginary"),
        ({"phases": PHASES, "gains": abs(BOOK)}, "linear or in dB"),
        ({"phases": np.arange(12).reshape(3, 4) * 3}, "chip's codes"),
        ({"phase_index": PHASES}, "no known part"),
        ("az\n(30.5)\n10", "Line 2"),
        ("az,el\n30,\n10,", "empty cell in column el"),
    ],
    ids=range(21),
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(CalibrationError, match=message):
        read(tmp_path, content)


def test_a_damaged_file_gives_a_sound_book_or_a_message(tmp_path):
    rng, refused = np.random.default_rng(1), 0
    texts = [content for content, _, _ in FORMS if isinstance(content, str)]
    pieces = ["", ",", "\n", ";", '"', "-", "i", "inf", "1e999", "#", "\0", " ", "0"]
    for _ in range(300):
        text = texts[rng.integers(len(texts))]
        at = rng.integers(len(text))
        text = (
            text[:at] + pieces[rng.integers(len(pieces))] + text[at + rng.choice([0, 1, 5, 99]) :]
        )
        try:
            book = read(tmp_path, text)
        except CalibrationError:
            refused += 1
            continue
        assert book.weights.shape == (len(set(book.indices)), 4)
        assert abs(book.weights).max() == pytest.approx(1)
    assert 0 < refused < 300
