"""This module has the MCS tables and the size of a transport block (TS 38.214)."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Mcs:
    """An Mcs is a modulation and coding scheme: one row of an MCS table (TS 38.214, 5.1.3.1)."""

    bits_per_symbol: int
    rate_1024: float  #: The target code rate, times 1024.

    @property
    def rate(self) -> float:
        return self.rate_1024 / 1024


def _mcs_table(rates: dict[int, tuple[float, ...]]) -> tuple[Mcs, ...]:
    return tuple(Mcs(bits, rate) for bits, row in rates.items() for rate in row)


#: These are Tables 5.1.3.1-1 and 5.1.3.1-2, without the indices that are kept for retransmissions.
MCS_TABLES: dict[int, tuple[Mcs, ...]] = {
    1: _mcs_table(
        {
            2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
            4: (340, 378, 434, 490, 553, 616, 658),
            6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
        }
    ),
    2: _mcs_table(
        {
            2: (120, 193, 308, 449, 602),
            4: (378, 434, 490, 553, 616, 658),
            6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
            8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        }
    ),
}

#: These are the sizes of Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), 608, 640, 672, 704, 736, 768,
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480,
    1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600,
    2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def block_size(mcs: Mcs, blocks: int, symbols_per_block: int) -> int:
    """Return the payload bits of a transport block on one layer (TS 38.214, 6.1.4.2).

    It is min(156, symbols_per_block) * blocks * bits_per_symbol * rate, rounded to a size that
    splits into equal code blocks of whole bytes. Every number here is the standard's.

    blocks: the resource blocks. symbols_per_block: the data resource elements in each.
    """
    bits = min(156, symbols_per_block) * blocks * mcs.bits_per_symbol * mcs.rate
    if bits <= 3824:
        step = 1 << max(3, int(bits).bit_length() - 7)
        return next(size for size in _SMALL_SIZES if size >= bits // step * step)
    step = 1 << (int(bits - 24).bit_length() - 6)
    rounded = max(3840, step * math.floor((bits - 24) / step + 0.5))
    if mcs.rate <= 0.25:
        code_blocks = math.ceil((rounded + 24) / 3816)
    else:
        code_blocks = math.ceil((rounded + 24) / 8424) if rounded > 8424 else 1
    return 8 * code_blocks * math.ceil((rounded + 24) / (8 * code_blocks)) - 24
