"""This importer reads WAV, RF64 and RIFX, with I and Q as a pair of tracks for each tuner.

The chunks are walked here because neither library would do: the standard library's reader lacks
floats, and SciPy's cannot stream 24-bit samples, and drops the chunk that holds the frequency.
"""

import re
import struct
from pathlib import Path

import numpy as np

from captures.errors import CaptureError
from captures.importers.binary import Extent, check_channels
from captures.importers.sample_types import SampleType
from captures.importers.source import Segment, Source, channel_names, file_size, positive
from captures.layout import Array

#: A recording has a handful of chunks. Damage could make a walk through millions.
MAX_CHUNKS = 1000
#: The file's own header has its mark, its size and "WAVE". A chunk's has its name and its size.
FILE_HEADER_BYTES, CHUNK_HEADER_BYTES = 12, 8
#: RF64 states this size for the samples, and has the true one in its ds64 chunk.
SIZE_ELSEWHERE = 0xFFFFFFFF
#: An extensible format chunk has this length, and the true format's code at this byte.
FORMAT_BYTES, SUBFORMAT_AT = 40, 24
#: This much of an auxi chunk is read. XML shows itself in its first few bytes, after any BOM.
AUXI_BYTES, XML_MARK_BYTES = 2**16, 16
#: A second chunk of samples, or a second file joined to the first, is listed under this name.
_MORE_SAMPLES = b"more samples"
PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
#: These are the types of a value, by its format and its bytes. Three bytes are widened to four.
_COMPONENTS = {
    (PCM, 1): "u1",
    (PCM, 2): "i2",
    (PCM, 3): "i4",
    (PCM, 4): "i4",
    (FLOAT, 4): "f4",
    (FLOAT, 8): "f8",
}


def is_wav(head: bytes) -> bool:
    """Return whether a file that starts with these bytes is one of the kinds of WAV."""
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def _ends_a_chunk(file: Extent, at: int, order: str) -> bool:
    """Return whether the file's end or another chunk follows, with or without a byte of padding."""
    for start in {at, at + at % 2}:
        head = file.read(start, CHUNK_HEADER_BYTES)
        if start == file.size or head.startswith((b"ID3", b"TAG")):
            return True
        if len(head) == CHUNK_HEADER_BYTES:
            name, size = struct.unpack(order + "4sI", head)
            if re.fullmatch(rb"[\w ]+", name) and start + len(head) + size <= file.size:
                return True
    return False


def _chunks(file: Extent, order: str) -> tuple[dict[bytes, Extent], bool]:
    """Return the chunks by name, and whether the size that the samples' chunk states is wrong."""
    chunks: dict[bytes, Extent] = {}
    at, wrong = FILE_HEADER_BYTES, False
    for _ in range(MAX_CHUNKS):
        body = at + CHUNK_HEADER_BYTES
        if body > file.size:
            break
        name, size = struct.unpack(order + "4sI", file.read(at, CHUNK_HEADER_BYTES))
        if name == b"data" and name not in chunks:
            if size == SIZE_ELSEWHERE and b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"].read(8, 8), "little")
            # A recorder that is killed never goes back to write the size.
            wrong = body + size > file.size or not _ends_a_chunk(file, body + size, order)
            size = file.size - body if wrong else size
        if b"data" in chunks and name in (b"data", b"RIFF", b"RIFX", b"RF64", b"BW64"):
            name = _MORE_SAMPLES
        chunks.setdefault(name, Extent(file.path, body, size))
        at = body + size + size % 2
    return chunks, wrong


def _carrier_hz(auxi: bytes) -> float | None:
    """Return the centre frequency in an auxi chunk, if it has one.

    SDR Console writes XML. Others write two times of 16 bytes, and then the frequency.
    """
    text = auxi.replace(b"\0", b"")
    if b"<?xml" in text[:XML_MARK_BYTES] or b"<SDR" in text[:XML_MARK_BYTES]:
        match = re.search(rb'RadioCenterFreq="([0-9.]+)"', text)
        return positive(match[1].decode()) if match else None
    return positive(int.from_bytes(auxi[32:36], "little"))


def open_wav(path: Path) -> Source:
    """Open a WAV file, and take all that it holds if its header gives the wrong length."""
    file = Extent(path, 0, file_size(path))
    order = ">" if file.read(0, 4) == b"RIFX" else "<"
    chunks, wrong_size = _chunks(file, order)
    if b"fmt " not in chunks or b"data" not in chunks:
        raise CaptureError(f"{path} is a WAV file that ends before its samples. Copy it again.")
    form, data = chunks[b"fmt "].read(0, FORMAT_BYTES), chunks[b"data"]
    code, tracks, rate, _, step = struct.unpack_from(order + "HHIIH", form)
    code = struct.unpack_from(order + "I", form, SUBFORMAT_AT)[0] if code == EXTENSIBLE else code
    if not tracks or tracks % 2:
        noun = "track" if tracks == 1 else "tracks"
        raise CaptureError(
            f"{path} is a WAV file with {tracks} {noun}, so it is not pairs of "
            "I and Q. Record the baseband (IQ), and not the audio."
        )
    width, channels = step // tracks, tracks // 2
    if (code, width) not in _COMPONENTS or step % tracks:
        raise CaptureError(
            f"{path} is a WAV file with compressed or unusual samples. Save it as PCM of 8, 16, "
            "24 or 32 bits, or as floats."
        )
    check_channels(channels, path)
    if data.size < step:
        raise CaptureError(f"{path} is a WAV file with no samples. Check the recording.")
    kind = SampleType(np.dtype(order + _COMPONENTS[code, width]))

    def read(start: int, stop: int) -> Array:
        octets = np.frombuffer(data.read(start * step, (stop - start) * step), "u1")
        if width == 3:
            octets = np.pad(octets.reshape(-1, 3), ((0, 0), (1, 0) if order == "<" else (0, 1)))
        return kind.decode(octets.ravel().view(kind.component)).reshape(-1, channels).T

    length = data.size // step
    notice = (
        f"The header of {path} gives the wrong length, as when a recorder is killed or a copy is "
        f"cut short. The {length} samples that the file holds are taken."
    )
    notices = [notice] if wrong_size else []
    if data.size % step and not wrong_size:
        notices.append(f"{path} ends in part of a sample, which is left out.")
    if _MORE_SAMPLES in chunks:
        notices.append(
            f"{path} holds a second recording after its first {length} samples, which is left "
            "out. Save each in a file of its own."
        )
    carrier = _carrier_hz(chunks[b"auxi"].read(0, AUXI_BYTES)) if b"auxi" in chunks else None
    return Source(
        channel_names(path, channels),
        length,
        read,
        notices=tuple(notices),
        paired_by_order=True,
        sample_rate_hz=positive(rate),
        segments=(Segment(0, carrier),),
    )
