"""This module makes an emulated capture again, from what that capture stores."""

from analysis.simulation.channels import NAMES
from captures import Capture
from captures.layout import SWEPT
from testbed.acquisition.capturing import CaptureSummary
from testbed.capture_calibration import stored_calibration
from testbed.config.estimators import is_known
from testbed.config.schema import Config
from testbed.config.validation import validate
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.files import PathLike
from testbed.headers import layout_of_header, scene_seed
from testbed.procedures.capture import capture
from testbed.procedures.online import online
from testbed.runners.analysis_plan import stored_options


def repeat(original: PathLike, out: PathLike, progress: Progress = no_progress) -> CaptureSummary:
    """Capture with the original's configuration, calibration, seed and number of frames.

    A file's word never reaches a radio, so this is for the emulator alone.
    """
    with Capture(original) as stored:
        header, frames = stored.header, len(stored)
        dwells, known = stored[0].dwells if frames else None, stored_calibration(stored)
        options = stored_options(stored, Warnings())
    seed = scene_seed(header)
    config = validate(
        Config, {**header.configuration, "analysis": options}, f"the configuration in {original}"
    )
    radios = {one.backend for one in (config.radio, config.second_radio) if one is not None}
    if seed is None or radios != {"emulator"}:
        raise InputError(
            f"{original} is not a capture of the built-in emulator, so it cannot be repeated. "
            "Leave --repeat out."
        )
    if config.array.responses is not None or config.emulator.scene.channel not in (None, *NAMES):
        raise InputError(
            f"{original} was made with a table of responses or a file of paths, and a file that a "
            f"capture names is never opened. Capture with its configuration file and --seed {seed}."
        )
    if config.hybrid is not None and config.hybrid.codebook is not None:
        book = layout_of_header(header).codebook if "hybrid" in header.groups else None
        if book is None:
            raise InputError(
                f"{original} has lost its codebook, so it cannot be repeated. Capture with its "
                f"configuration file and --seed {seed}."
            )
        config = config.with_stored_codebook(book)
    applied = (
        []
        if dwells is None
        else [name.decode() for name in dwells["estimator"] if name not in (b"", SWEPT)]
    )
    if not applied:
        return capture(
            config, out, calibration=known, force=True, frames=frames, seed=seed, progress=progress
        )
    if own := [name for name in applied if not is_known(name)]:
        raise InputError(
            f"{original} holds the weights of your estimator {own[0]}, whose code it does not "
            f"store. Run its `testbed capture --online` again, with --seed {seed}."
        )
    session = online(config, out, calibration=known, force=True, frames=frames, seed=seed)
    summary = session.run().capture
    assert summary is not None
    return summary
