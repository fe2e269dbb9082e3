"""The [array] table says where the elements are, or how they respond."""

from contextlib import suppress
from math import prod
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from analysis.array.geometry import PlacedArray
from analysis.array.response_table import ResponseTable
from analysis.numerics import RealArray
from analysis.units import NUMBER
from calibration.tables.reading import load_table
from captures.layout import MAX_ELEMENTS
from testbed.config.fields import Count, FileName, Metres, Table

Position = Annotated[
    tuple[Annotated[Metres, Field(ge=-1e4, le=1e4)], ...], Field(min_length=2, max_length=3)
]


class ArrayConfig(Table):
    """[array] describes the elements as a line, as a panel, by their positions or by responses."""

    elements: Count = Field(default=32, ge=2, le=MAX_ELEMENTS)
    """The number of elements."""
    spacing_m: Annotated[Metres, Field(gt=0, le=1000)] | None = None
    """The spacing of a uniform line, or of a panel's columns. Unset, it is half a wavelength."""
    columns: Annotated[Count, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    """The columns of a [panel](panels.md), in place of `elements`. Columns run fastest."""
    rows: Annotated[Count, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    """A panel's rows, which run upward. Unset, there is one."""
    polarizations: Annotated[Count, Field(ge=1, le=2)] | None = None
    """A panel's polarizations. Two double its elements. Unset, there is one."""
    row_spacing_m: Annotated[Metres, Field(gt=0, le=1000)] | None = None
    """The spacing of a panel's rows. Unset, it is that of the columns."""
    positions_m: tuple[Position, ...] | None = Field(
        default=None, min_length=2, max_length=MAX_ELEMENTS
    )
    """Each element's `[x, y]` or `[x, y, z]`, in place of a line or a panel. y points to broadside
    and z up. Positions that fill a grid, in any order, are a panel. On other shapes only `auto` and
    the baselines work."""
    polarization: tuple[Annotated[Count, Field(ge=0, le=1)], ...] | None = None
    """Each element's polarization, beside `positions_m`."""
    responses: FileName | None = None
    """A file with the array's [measured responses](measured-arrays.md), relative to this file's
    folder. It gives `elements`. Without `spacing_m`, `columns` or `positions_m`, the positions then
    count as unknown."""

    @property
    def is_placed(self) -> bool:
        """Tell whether the elements' positions are stated, and not just the default."""
        return any(key is not None for key in (self.spacing_m, self.positions_m, self.columns))

    @property
    def _panel(self) -> PlacedArray | None:
        """Return the panel at half a wavelength, if one is stated that is no uniform line."""
        rows, polarizations = self.rows or 1, self.polarizations or 1
        if self.columns is None or rows == polarizations == 1:
            return None
        return PlacedArray.panel(self.columns, rows, polarizations)

    @property
    def element_polarizations(self) -> tuple[int, ...]:
        """Return 0 or 1 for each element, or nothing if that is not stated."""
        return self.polarization or (self._panel.polarization if self._panel else ())

    def places_m(self, wavelength_m: float) -> RealArray | None:
        """Return the (elements, 2 or 3) positions, or None for a uniform line.

        Unless stated, a panel's columns are half a wavelength apart, and its rows as its columns.
        """
        if self.positions_m is not None:
            return np.array(self.positions_m)
        if self._panel is None:
            return None
        spacing_m = self.spacing_m or wavelength_m / 2
        steps = 2 * np.array(self._panel.positions)
        return np.asarray(steps * [spacing_m, 0, self.row_spacing_m or spacing_m])

    def read_responses(self) -> ResponseTable | None:
        """Read the response table, if one is named.

        Validation never opens the file, so a stored configuration cannot make us read one.
        """
        return None if self.responses is None else load_table(self.responses, self.elements)

    @model_validator(mode="before")
    @classmethod
    def _count_the_elements(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if isinstance(listed := values.get("positions_m"), list | tuple):
            return {"elements": len(listed)} | values
        with suppress(ValueError):  # The key's own check says what is wrong with it.
            sizes = values.get("columns"), values.get("rows") or 1, values.get("polarizations") or 1
            return {"elements": prod(map(NUMBER.parse, sizes))} | values
        return values

    @model_validator(mode="after")
    def _panel_is_whole(self) -> Self:
        if self.columns is None:
            if self.polarizations and self.positions_m is not None:
                raise ValueError(
                    "beside positions_m, give polarization, with 0 or 1 for each element, in "
                    "place of polarizations"
                )
            if self.rows or self.row_spacing_m or self.polarizations:
                raise ValueError("a panel needs columns too; add that key")
            return self
        if self.positions_m is not None:
            raise ValueError("give columns and rows for a panel, or positions_m, not both")
        if self.row_spacing_m and (self.rows or 1) == 1:
            raise ValueError("row_spacing_m has no meaning with one row; set rows, or leave it out")
        if (count := self.columns * (self.rows or 1) * (self.polarizations or 1)) != self.elements:
            times = " times polarizations" if self.polarizations else ""
            raise ValueError(
                f"columns times rows{times} is {count}, and elements is {self.elements}; leave "
                "elements out, or make them agree"
            )
        if self.columns * (self.rows or 1) < 2:
            raise ValueError("a panel needs 2 places or more; raise columns or rows")
        return self

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.positions_m is None:
            if self.polarization is not None:
                raise ValueError(
                    "polarization goes with positions_m; for a panel of columns and rows, set "
                    "polarizations = 2"
                )
            return self
        if self.spacing_m is not None:
            raise ValueError("give spacing_m for a uniform line, or positions_m, not both")
        if len({len(place) for place in self.positions_m}) > 1:
            raise ValueError("give every one of positions_m as [x, y], or every one as [x, y, z]")
        if len(self.positions_m) != self.elements:
            raise ValueError(
                f"positions_m must list {self.elements} different places, as elements says"
            )
        kinds = (0,) * self.elements if self.polarization is None else self.polarization
        if len(kinds) != self.elements:
            raise ValueError(f"polarization must give 0 or 1 for each of {self.elements} elements")
        if len(set(zip(self.positions_m, kinds, strict=True))) < self.elements:
            raise ValueError(
                f"positions_m must list {self.elements} different places; if two elements are one "
                "antenna's two polarizations, give 0 and 1 for them in array.polarization"
            )
        if len(set(self.positions_m)) < 2:
            raise ValueError("positions_m needs 2 places or more")
        return self
