"""This module defines a rig's configuration. With no key given it is the paper's, emulated."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import create_model, model_validator

from testbed.config import waveforms
from testbed.config.cross_checks import CHECKS
from testbed.config.overrides import with_keys
from testbed.config.rig import RigTables

if TYPE_CHECKING:
    _EveryTable = RigTables
else:
    _OWN_TABLES: dict[str, Any] = {
        name: (rules.table, rules.table())
        for name, rules in waveforms.rules().items()
        if rules.table is not None
    }
    _EveryTable = create_model("EveryTable", __base__=RigTables, **_OWN_TABLES)


class Config(_EveryTable):
    """A Config describes a whole rig. `testbed docs configuration` describes every key."""

    def changed(self, keys: Mapping[str, object]) -> Self:
        """Return a copy with those dotted keys set, as in `config.changed({"radio.gain_db": 20})`.

        Raises InputError if the result is no valid configuration.
        """
        return with_keys(self, keys, "the changed configuration")

    @model_validator(mode="after")
    def _tables_suit_each_other(self) -> Self:
        for check in CHECKS:
            check(self)
        return self
