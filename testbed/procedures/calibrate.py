"""Calibrating: live, or from a capture of the reference."""

from dataclasses import replace
from pathlib import Path

from calibration import Calibration, CalibrationError, measure, storage
from captures import Capture
from captures.files import check_new, new_file
from testbed.config.schema import Config
from testbed.errors import InputError, RunError
from testbed.feedback import Warnings
from testbed.link.waveform import Waveform
from testbed.procedures.common import PathLike, setup_of_header, setup_of_radio
from testbed.radios import open_radio
from testbed.radios.base import count_clipped

MAX_REFERENCE_VALUES = 2**21  # Elements times samples. More adds time, and little accuracy.


def _store(calibration: Calibration, out: Path) -> Calibration:
    with new_file(out) as draft:
        storage.save(calibration, draft)
    Warnings().extend(calibration.warnings)
    return calibration


def calibrate(config: Config, out: PathLike) -> Calibration:
    """Measure the rig against its reference, and write the calibration to a new file."""
    check_new(Path(out))
    count = config.reference.samples
    with open_radio(config, config.emulator.seed) as radio:
        setup = setup_of_radio(config, radio.state())
        radio.silence()
        try:
            radio.terminate(True)
            quiet = radio.receive(count).samples
        finally:
            radio.terminate(False)
        radio.transmit(Waveform.from_config(config.link).period(), "reference")
        reference = radio.receive(count).samples
    try:
        calibration = measure(reference, setup, config.reference.angle_deg, quiet)
    except CalibrationError as error:
        raise RunError(str(error)) from error
    if count_clipped(reference):
        warning = "The reference clips the ADC, which biases the gains. Lower it, or radio.gain_db."
        calibration = replace(calibration, warnings=(*calibration.warnings, warning))
    return _store(calibration, Path(out))


def calibrate_from(capture: PathLike, out: PathLike, *, reference_angle_deg: float) -> Calibration:
    """Calibrate from a capture of one source at a known angle, and write a new file."""
    check_new(Path(out))
    with Capture(capture) as source:
        header = source.header
        if not len(source):
            raise InputError(f"{capture} holds no samples. Record the reference again.")
        samples = source.read(0, MAX_REFERENCE_VALUES // header.elements)
    return _store(measure(samples, setup_of_header(header), reference_angle_deg), Path(out))
