"""This module finds what is missing or wrong with a rig, and its fix."""

from dataclasses import asdict

from testbed.acquisition.checkup import Diagnosis, check_up
from testbed.acquisition.tone_search import check_range
from testbed.config.schema import Config
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike, check_outputs, write_text
from testbed.radios.driver import DriverLike, as_driver
from testbed.report.doctor_report import render_doctor_report


def doctor(
    config: Config,
    *,
    report: PathLike | None = None,
    find_tone_hz: tuple[float, float] | None = None,
    beamformer: DriverLike = None,
    progress: Progress = no_progress,
) -> Diagnosis:
    """Check the libraries, reach the radios, and listen on every channel.

    It transmits only to test the beams of an array that has one chain, a codebook or a
    `beamformer`, and then only the reference, if one of our radios is its source.

    report: a new JSON file for all that was found, to send with a request for help.
    find_tone_hz: the lowest and the highest frequency at which to search for a tone.
    beamformer: your own driver for the analog weights: a function, or FILE.py:FUNCTION.
    """
    check_outputs(report)
    if find_tone_hz is not None:
        check_range(config, *find_tone_hz)
    diagnosis = check_up(config, find_tone_hz, progress, as_driver(beamformer, config))
    if report is not None:
        write_text(report, render_doctor_report(config, {"ok": diagnosis.ok} | asdict(diagnosis)))
    return diagnosis
