"""This module rebuilds the parts of a damaged header that follow from its configuration."""

from dataclasses import replace

import numpy as np

from captures import Header
from testbed.config import waveforms
from testbed.config.hybrid import HybridConfig
from testbed.config.schema import Config
from testbed.feedback import Warnings
from testbed.headers import layout_record
from testbed.waveforms.lookup import sent_waveform


def with_layout(header: Header) -> Header:
    """Rebuild a hybrid array's lost layout from the stored configuration.

    The weights of its calibration checks cannot be rebuilt, so those checks go unused. Nor can
    a codebook, since a stored configuration never makes us open a file.
    """
    table = header.configuration.get("hybrid")
    if not table or "hybrid" in header.groups:
        return header
    if table.get("codebook"):
        Warnings().add(
            "The capture's codebook is lost. Its dwells keep their weights, but an analysis will "
            "choose from all weights, and may promise more than the array's beams can give. "
            "Copy the capture again from its source if you can."
        )
    layout = HybridConfig.model_validate(table).layout(header.elements)
    record = layout_record(layout, np.zeros(header.elements, dtype=complex))
    return replace(header, groups={**header.groups, "hybrid": record})


def with_waveform(header: Header) -> Header:
    """Rebuild a lost waveform from the stored configuration, or else keep the bare samples."""
    if header.kind != "frames" or "waveform" in header.groups:
        return header
    if "link" not in header.configuration:
        return replace(header, kind="recording")
    stored = header.configuration
    tables = {
        name: stored[name] for name in ("radio", "link", *waveforms.rules()) if name in stored
    }
    tables["radio"] = {
        key: tables.get("radio", {}).get(key, getattr(header, key))
        for key in ("carrier_hz", "sample_rate_hz")
    }
    tables["link"] = tables["link"] | {"source": None}
    tables |= {"analysis": {"snapshots": 1}, "array": {"elements": 2}}
    waveform = sent_waveform(Config.model_validate(tables))
    return replace(header, groups={**header.groups, "waveform": waveform.to_record()})
