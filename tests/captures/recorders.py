"""These functions write files as other tools do, from each format's own definition."""

import struct

import h5py
import numpy as np


def wav(data, tracks, width, code=1, form="plain", rate=2_000_000):
    """Return a WAV file. `form` is its container, or the way in which its stated size is wrong."""
    order = ">" if form == "RIFX" else "<"

    def chunk(name, body, size=None):
        stated = struct.pack(order + "I", len(body) if size is None else size)
        return name + stated + body + bytes(len(body) % 2)

    step, tag = tracks * width, 0xFFFE if form == "extensible" else code
    fmt = struct.pack(order + "HHIIHH", tag, tracks, rate, rate * step, step, 8 * width)
    if form == "extensible":
        fmt += struct.pack("<HHII12x", 22, 8 * width, 0, code)
    sizes = {"RF64": 0xFFFFFFFF, "killed": 0, "stale": 10 * step, "cut": len(data) + 99 * step}
    body = chunk(b"ds64", struct.pack("<3QI", 0, len(data), 0, 0)) if form == "RF64" else b""
    body += chunk(b"fmt ", fmt) + chunk(b"auxi", bytes(32) + struct.pack("<I", 916_000_000) + b"x")
    body += chunk(b"data", data, sizes.get(form))
    if form not in ("killed", "stale", "cut"):
        body += chunk(b"LIST", b"INFOabcd")
    return chunk(form.encode() if form in ("RF64", "RIFX") else b"RIFF", b"WAVE" + body)


def iqf(samples, index, kind=0, synced=1):
    """Return a KrakenSDR frame, with the C compiler's own padding as Heimdall's struct has it."""
    fields = [0x2BF7B95A, kind, b"kraken", 0, len(samples), 0, 433_000_000, 2_400_000, 1_200_000]
    fields += [samples.shape[1], 0, index, index, 0, 3, 32, 0, *[0] * 32, synced, synced, 6]
    head = struct.pack("II16sIIIQQQIQIIQIII36I193I", *fields, int(kind == 3), *[0] * 192, 7)
    return head + samples.astype("<c8").tobytes()


def meta_header(size, time_s, item_bytes=8, tag=b"\x09"):
    """Return the header that GNU Radio's File Meta Sink writes before `size` bytes."""

    def dictionary(items):
        pairs = (b"\x07\x02" + struct.pack(">H", len(k)) + k + v for k, v in items.items())
        return b"".join(tag + pair for pair in pairs) + b"\x06"

    tags = dictionary({b"rx_freq": struct.pack(">Bd", 4, 916e6)})
    fixed = {
        b"strt": struct.pack(">BQ", 11, 149 + len(tags)),
        b"bytes": struct.pack(">BQ", 11, size),
        b"rx_rate": struct.pack(">Bd", 4, 1e6),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000, 4, time_s),
        b"cplx": b"\x00",
        b"type": struct.pack(">Bi", 3, 5),
        b"size": struct.pack(">Bi", 3, item_bytes),
        b"version": struct.pack(">Bi", 3, 0),
    }
    assert len(dictionary(fixed)) == 149
    return dictionary(fixed) + tags


def digital_rf(folder, row, gap, continuous):
    """Write one channel whose samples in the range `gap` were never recorded."""
    (folder / "2017-07-14T02-00-00").mkdir(parents=True)
    with h5py.File(folder / "drf_properties.h5", "w") as file:
        file.attrs.update(is_complex=1, is_continuous=int(continuous), num_subchannels=1)
        file.attrs.update(sample_rate_numerator=2000, sample_rate_denominator=2)
    counts = (row.view(np.float32) * 32768).astype("<i2").reshape(-1, 2)
    counts[gap], first = -32768, 1_500_000_000_000
    index = [[first, 0]] if continuous else [[first, 0], [first + gap.stop, gap.start]]
    kept = counts if continuous else np.delete(counts, gap, axis=0)
    with h5py.File(folder / "2017-07-14T02-00-00" / "rf@1500000000.000.h5", "w") as file:
        file["rf_data"] = kept.view([("r", "<i2"), ("i", "<i2")])
        file["rf_data_index"] = np.array(index, "u8")
