"""SigMF gives the same samples however it is packed."""

import json

import numpy as np

from tests.captures.samples import SAMPLES, read, save_sigmf


def test_a_sigmf_collection_keeps_its_order_in_both_spellings(tmp_path):
    for name, row in zip("zyx", SAMPLES, strict=True):
        save_sigmf(tmp_path / f"{name}.sigmf-meta", row[None])
    streams = [["z", "hash"], {"name": "y"}, ["x", "hash"]]
    (tmp_path / "all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams}})
    )
    np.testing.assert_array_equal(read(sorted(tmp_path.iterdir()))[0], SAMPLES)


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
