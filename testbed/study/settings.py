"""What a sweep is asked for, checked before any work starts."""

import hashlib
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from analysis.estimators import (
    ANGLE_FINDERS,
    DEFAULT_ESTIMATORS,
    check_geometry,
    check_name,
    check_paths,
)
from analysis.geometry import UniformLine
from analysis.montecarlo import PRINTED, Experiment
from analysis.scene import SceneModel
from captures.layout import MAX_ELEMENTS
from testbed.config.fields import Count, Decibels, Degrees, Number, Seed, Table
from testbed.config.schema import MAX_SNAPSHOTS, name_list

MAX_CELLS = 1000
PAPER_ROT_DB = (-10.0, -5.0, 0.0, 5.0, 10.0, 15.0, 20.0, 30.0)
PAPER_SNAPSHOTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
_PAPERS_OWN = ("pbce-gae", "pbce-sge", "pbce-gec", "pbce-music", "pbce-id")
PAPER_ESTIMATORS = (
    *DEFAULT_ESTIMATORS,
    "pbce-gec-weighted",
    *(name + PRINTED for name in _PAPERS_OWN),
)


def _listed(values: object) -> object:
    if isinstance(values, str):
        return [word for word in values.split(",") if word.strip()]
    return [values] if isinstance(values, int | float) else values


class SweepSettings(Table):
    """The defaults are the standard scene. paper: the paper's grid, in place of ROT by T."""

    rot_db: Annotated[
        tuple[Annotated[Decibels, Field(ge=-60, le=80)], ...],
        BeforeValidator(_listed),
        Field(min_length=1),
    ] = (-10.0, 0.0, 10.0, 20.0)
    snapshots: Annotated[
        tuple[Annotated[Count, Field(ge=1, le=MAX_SNAPSHOTS)], ...],
        BeforeValidator(_listed),
        Field(min_length=1),
    ] = (2, 4)
    estimators: Annotated[tuple[str, ...], BeforeValidator(name_list), Field(min_length=1)] = (
        DEFAULT_ESTIMATORS
    )
    trials: Count = Field(default=200, ge=2, le=10**6)
    seed: Seed = 0
    elements: Count = Field(default=32, ge=2, le=MAX_ELEMENTS)
    interferers: Count = Field(default=4, ge=1, le=64)
    rays: Count = Field(default=3, ge=1, le=64)
    antennas: Count = Field(default=1, ge=1, le=256)
    paths: Annotated[Count, Field(ge=1)] | None = None
    user_snr_db: Decibels = 0.0
    element_error_deg: Degrees = Field(default=0.0, ge=0, le=180)
    noise_error_db: Decibels = Field(default=0.0, ge=-30, le=30)
    diffuse_share: Number = Field(default=0.0, ge=0, le=1)
    paper: bool = False

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for name in self.estimators:
            check_name(name.removesuffix(PRINTED) if name.startswith("pbce") else name)
            check_geometry(name.removesuffix(PRINTED), None)
        count = self.interferers * self.rays
        if any(name.removesuffix(PRINTED) in ANGLE_FINDERS for name in self.estimators):
            if self.paths is None and count >= self.elements:
                raise ValueError(
                    f"{count} paths (interferers times rays) cannot be told apart with "
                    f"{self.elements} elements; use more elements or fewer rays, or set --paths"
                )
            check_paths(self.paths or count, self.elements)
        if len(self.rot_db) * len(self.snapshots) > MAX_CELLS:
            raise ValueError(f"the limit is {MAX_CELLS} cells; list fewer values")
        return self

    @property
    def cells(self) -> list[tuple[float, int]]:
        """Each (ROT in dB, T)."""
        if self.paper:
            grid = {(rot, count) for rot in PAPER_ROT_DB for count in (2, 4, 5)}
            return sorted(
                grid | {(rot, count) for rot in (-10.0, 0.0) for count in PAPER_SNAPSHOTS}
            )
        return list(dict.fromkeys((rot, count) for rot in self.rot_db for count in self.snapshots))

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:8]

    def experiment(self, rot_db: float, snapshots: int) -> Experiment:
        model = SceneModel(
            UniformLine(self.elements),
            rot_db,
            self.interferers,
            self.rays,
            interferer_antennas=self.antennas,
            user_snr_db=self.user_snr_db,
            diffuse_share=self.diffuse_share,
        )
        paths = self.paths or self.interferers * self.rays
        return Experiment(model, snapshots, paths, self.element_error_deg, self.noise_error_db)
