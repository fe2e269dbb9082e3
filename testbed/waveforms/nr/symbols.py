"""This module says which symbols of a slot a PUSCH may take, and which of them hold its DM-RS."""

from dataclasses import dataclass

SYMBOLS_PER_SLOT = 14
#: Mapping type A starts with the slot, and has at least this many symbols (TS 38.214, 6.1.2.1).
SHORTEST_TYPE_A = 4
#: These are the DM-RS symbols after the first, counted from the PUSCH's start (TS 38.211, Table
#: 6.4.1.1.3-3): by mapping type, by the least length, and then for additional positions 1 to 3.
_ADDITIONAL: dict[str, dict[int, tuple[tuple[int, ...], ...]]] = {
    "A": {
        8: ((7,), (7,), (7,)),
        10: ((9,), (6, 9), (6, 9)),
        12: ((9,), (6, 9), (5, 8, 11)),
        13: ((11,), (7, 11), (5, 8, 11)),
    },
    "B": {
        5: ((4,), (4,), (4,)),
        8: ((6,), (3, 6), (3, 6)),
        10: ((8,), (4, 8), (3, 6, 9)),
        12: ((10,), (5, 10), (3, 6, 9)),
    },
}


@dataclass(frozen=True)
class TimeAllocation:
    """A TimeAllocation holds the keys of [nr] that place a PUSCH and its DM-RS in a slot."""

    mapping: str
    first_symbol: int
    symbols: int
    dmrs_first_position: int
    dmrs_additional_position: int
    cdm_groups_without_data: int

    @property
    def dmrs_symbols(self) -> tuple[int, ...]:
        """Return the numbers of the DM-RS symbols in the slot."""
        rows = [row for least, row in _ADDITIONAL[self.mapping].items() if least <= self.symbols]
        position = self.dmrs_additional_position
        later = rows[-1][position - 1] if rows and position else ()
        first = self.dmrs_first_position if self.mapping == "A" else 0
        return tuple(self.first_symbol + symbol for symbol in (first, *later))

    def problem(self) -> str | None:
        """Return why the standard does not allow this allocation and the mend, or None."""
        if self.mapping not in _ADDITIONAL:
            return f'mapping is "{self.mapping[:20]}"; give "A" or "B"'
        given = f"first_symbol = {self.first_symbol} and symbols = {self.symbols}"
        if not 0 <= self.first_symbol < self.first_symbol + self.symbols <= SYMBOLS_PER_SLOT:
            return f"{given} reach outside the slot's {SYMBOLS_PER_SLOT} symbols; lower them"
        if self.mapping == "B":
            if self.symbols == 1 and self.cdm_groups_without_data == 2:
                return (
                    "symbols = 1 and cdm_groups_without_data = 2 leave no room for data; give "
                    "more symbols, or one group"
                )
        elif self.first_symbol or self.symbols < SHORTEST_TYPE_A:
            return (
                f'{given} need mapping = "B", since type A starts at symbol 0 and has at least '
                f"{SHORTEST_TYPE_A} symbols"
            )
        elif self.dmrs_first_position == 3 and self.dmrs_additional_position == 3:
            return (
                "dmrs_additional_position = 3 needs dmrs_first_position = 2 (TS 38.211, "
                "6.4.1.1.3); lower one of them"
            )
        return None
