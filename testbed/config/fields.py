"""These types are the building blocks of the configuration's TOML tables."""

from pathlib import PurePath
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from analysis import units
from analysis.options import word

Hertz = Annotated[float, BeforeValidator(units.FREQUENCY.parse)]
Metres = Annotated[float, BeforeValidator(units.LENGTH.parse)]
Seconds = Annotated[float, BeforeValidator(units.TIME.parse)]
Decibels = Annotated[float, BeforeValidator(units.DECIBELS.parse), Field(ge=-200, le=200)]
Degrees = Annotated[float, BeforeValidator(units.DEGREES.parse)]
Number = Annotated[float, BeforeValidator(units.NUMBER.parse)]
Count = Annotated[int, BeforeValidator(units.NUMBER.parse)]
Bearing = Annotated[Degrees, Field(ge=-180, le=180)]
Elevation = Annotated[Degrees, Field(ge=-90, le=90)]
Seed = Annotated[Count, Field(ge=0, le=2**53)]
FileName = Annotated[
    str,
    Field(min_length=1),
    BeforeValidator(lambda value: str(value) if isinstance(value, PurePath) else value),
]

#: For keys that take one of a few words, in any letter case.
ANY_CASE = BeforeValidator(word)
#: Samples kept on each side of a frame, for the channels' delays and for interpolation.
FRAME_MARGIN = 48


class Table(BaseModel):
    """A Table is one TOML table. It cannot be changed, and refuses a key that it does not know.

    The docstring under a key is its meaning in the manual, in Markdown.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)
