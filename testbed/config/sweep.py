"""This module checks what a sweep is asked for, before any work starts."""

import hashlib
import math
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Self

from pydantic import field_validator, model_validator

from analysis.array.geometry import Geometry, PlacedArray, UniformLine
from analysis.array.response_table import UnplacedArray
from analysis.options import declared
from analysis.simulation.channels import NAMES, channel_model, channel_name
from analysis.simulation.channels.cell import CellModel
from analysis.simulation.channels.link import ChannelModel
from analysis.simulation.channels.path_file import PathFile
from analysis.simulation.channels.rays import Rays
from analysis.simulation.montecarlo import Experiment
from analysis.simulation.scene import PANEL_ELEVATION_DEG, SceneModel
from calibration.tables.reading import read_table
from testbed.config import waveforms
from testbed.config.fields import Table
from testbed.config.options import IDEAL, SweepOptions, flag
from testbed.errors import InputError
from testbed.feedback import Warnings

#: A cell's band has this many blocks, unless --blocks is given.
CELL_BLOCKS = 24
#: Blocks times elements times neighbours' users. A trial then needs some 200 MB.
MAX_CELL_SIZE = 2**18
#: ROTs times snapshot counts. More are likely a slip.
MAX_POINTS = 1000
MAX_ELEMENTS = 256
PAPER_ROT_DB = (-10.0, -5.0, 0.0, 5.0, 10.0, 15.0, 20.0, 30.0)
PAPER_SNAPSHOTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)


class SweepSettings(Table, SweepOptions):
    """These are the options of one sweep, checked against each other."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if len(self.rot_db) * len(self.snapshots) > MAX_POINTS:
            raise ValueError(f"the limit is {MAX_POINTS} points; list fewer values")
        return self

    @field_validator("channel")
    @classmethod
    def _known_channel(cls, name: str | None) -> str | None:
        return None if name is None else channel_name(name)

    @field_validator("panel")
    @classmethod
    def _panel_as_typed(cls, text: str | None) -> str | None:
        if text is None:
            return None
        parts = [part.strip() for part in re.split("[x*\N{MULTIPLICATION SIGN}]", text.lower())]
        if len(parts) not in (2, 3) or not all(re.fullmatch("[0-9]{1,4}", one) for one in parts):
            raise ValueError(f"{text[:40]!r} is not understood; write it like 8x4 or 8x4x2")
        columns, rows, polarizations = [*map(int, parts), 1][:3]
        if polarizations not in (1, 2):
            raise ValueError("the third number counts the polarizations; give 1 or 2")
        if columns * rows < 2 or columns * rows * polarizations > MAX_ELEMENTS:
            raise ValueError(
                f"give a panel of at least 2 places and at most {MAX_ELEMENTS} elements"
            )
        return f"{columns}x{rows}x{polarizations}"

    @property
    def _panel_shape(self) -> list[int]:
        """Return the panel's columns, rows and polarizations."""
        return [int(part) for part in (self.panel or f"{self.elements}x1x1").split("x")]

    @property
    def _elevation_deg(self) -> float:
        return PANEL_ELEVATION_DEG if self._panel_shape[1] > 1 else 0.0

    @model_validator(mode="after")
    def _options_have_a_meaning(self) -> Self:
        idle, scene = ["delay_spread_s", "load", "users"], "the flat scene; add --channel"
        if self.is_cell:
            idle = ["antennas", "diffuse_share", "paper"]
            idle += ["rays"] if self.channel not in (None, "rays") else []
            idle += ["delay_spread_s", "array"] if self.channel not in (None, *NAMES) else []
            scene = f"the channel {self.channel or 'rays'}; leave it out"
        meaningless = dict.fromkeys(idle, scene)
        for name, waveform in self.idle_waveform_options.items():
            meaningless[name] = f"{self.waveform} trials; add --waveform {waveform}"
        for name, reason in meaningless.items():
            if getattr(self, name) != getattr(SweepOptions, name):
                raise ValueError(f"{flag(name)} has no meaning for {reason}")
        if self.estimate_paths and self.paths:
            raise ValueError("--estimate-paths and --paths contradict each other; leave one out")
        if self.paper and (self.array or self.panel):
            raise ValueError(
                "--paper is for the paper's uniform line; leave --array and --panel out"
            )
        if self.panel and self.array:
            raise ValueError("--panel and --array each describe the array; leave one out")
        if "elements" in self.model_fields_set and self.elements != math.prod(self._panel_shape):
            raise ValueError(
                f"--panel {self.panel} sets the number of elements; leave --elements out"
            )
        return self

    @property
    def idle_waveform_options(self) -> dict[str, str]:
        """Return each option of a waveform that is not sent, with that waveform's name."""
        return {
            name: waveform
            for waveform, options in waveforms.own_options("SweepOptions").items()
            for name in declared(options)
            if waveform != self.waveform
        }

    @property
    def fingerprint(self) -> str:
        """Return eight hexadecimal digits that change with any of these settings."""
        return self.fingerprint_with(())

    def fingerprint_with(self, digests: Iterable[str]) -> str:
        """Return a fingerprint that also changes with those digests of files and of code."""
        return hashlib.sha256((self.model_dump_json() + "".join(digests)).encode()).hexdigest()[:8]

    @property
    def is_cell(self) -> bool:
        """Tell whether the scene is a cell's band of blocks, and not the paper's flat block."""
        return self.channel is not None or (self.blocks or 1) > 1 or self.waveform != IDEAL

    @property
    def block_count(self) -> int:
        return self.blocks or (CELL_BLOCKS if self.is_cell else 1)

    @property
    def path_count(self) -> int | None:
        """Return the number of paths that PBCE is told, or None if it must estimate that."""
        return self.paths or (self.interferers * self.rays if self.tells_true_paths else None)

    @property
    def tells_true_paths(self) -> bool:
        """Tell whether PBCE gets the true number of paths, which nobody knows on a capture."""
        return not (self.is_cell or self.estimate_paths) and self.paths in (
            None,
            self.interferers * self.rays,
        )

    @cached_property
    def _channel_model(self) -> ChannelModel:
        rays = Rays(self.delay_spread_s, self.rays, elevation_deg=self._elevation_deg)
        return channel_model(self.channel or "rays", rays)

    @cached_property
    def geometry(self) -> Geometry:
        """Return the array. A file of responses or paths sets its size, unless `elements` does."""
        given = self.elements if "elements" in self.model_fields_set else None
        if self.array is not None:
            table, notices = read_table(self.array, given)
            Warnings().extend(notices)
            if not table.has_angles:
                raise InputError(
                    f"A sweep needs the direction of each response, and {self.array} has no "
                    "angles. Save azimuths_deg beside the table, in a .npz or .mat file."
                )
            return UnplacedArray.answering_by(table.normalized())
        columns, rows, polarizations = self._panel_shape
        if isinstance(self._channel_model, PathFile):
            stated = columns * rows * polarizations if self.panel else given
            option = "--panel" if self.panel else "--elements"
            self._channel_model.check_elements(stated or self._channel_model.elements, option)
            columns = columns if self.panel else self._channel_model.elements
        if rows == polarizations == 1:
            return UniformLine(columns)
        return PlacedArray.panel(columns, rows, polarizations)

    def check_size(self) -> None:
        """Raise InputError if one trial of a cell would need too much memory."""
        size = self.block_count * self.elements * self.interferers * self.users
        if self.is_cell and size > MAX_CELL_SIZE:
            raise InputError(
                f"--blocks times --elements times --interferers times --users is {size}, and the "
                f"limit is {MAX_CELL_SIZE}. Lower one of them."
            )

    @property
    def files(self) -> list[str]:
        """Return the names of the files that the scene is read from."""
        return [name for name in (self.array, self.channel) if name and name not in NAMES]

    @property
    def cells(self) -> list[tuple[float, int]]:
        """Return the points that these settings have, each as (ROT in dB, snapshots T)."""
        if self.paper:
            grid = {(rot, count) for rot in PAPER_ROT_DB for count in (2, 4, 5)}
            return sorted(grid | {(rot, t) for rot in (-10.0, 0.0) for t in PAPER_SNAPSHOTS})
        return list(dict.fromkeys((rot, count) for rot in self.rot_db for count in self.snapshots))

    def experiment(self, rot_db: float, snapshots: int) -> Experiment:
        """Return the Monte Carlo experiment at one point of the sweep."""
        model = SceneModel(
            self.geometry,
            rot_db,
            self.interferers,
            self.rays,
            interferer_antennas=self.antennas,
            user_snr_db=self.user_snr_db,
            diffuse_share=self.diffuse_share,
            elevation_deg=self._elevation_deg,
        )
        told = 10 ** (self.noise_error_db / 10)
        cell = CellModel(
            self._channel_model,
            self.block_count,
            rot_db,
            self.interferers,
            self.users,
            self.load,
            self.user_snr_db,
            polarization=self.geometry.polarization,
        )
        return Experiment(
            model, snapshots, self.element_error_deg, told, cell if self.is_cell else None
        )
