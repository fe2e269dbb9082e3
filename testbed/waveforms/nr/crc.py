"""This module has the cyclic redundancy checks of TS 38.212, 5.1."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from analysis.numerics import IntArray


@dataclass(frozen=True)
class Crc:
    """A Crc is the check whose generator has the bits of `polynomial` as its coefficients."""

    polynomial: int

    @property
    def length(self) -> int:
        """Return the number of check bits."""
        return self.polynomial.bit_length() - 1

    def weights(self, count: int) -> IntArray:
        """Return the (count,) remainders that each of `count` bits adds, by exclusive or."""
        return _powers(self.polynomial, 1 << count.bit_length())[-count:]

    def attach(self, bits: IntArray) -> IntArray:
        """Return (..., n) bits followed by the remainder of bits(x) x^length by the generator."""
        weights = self.weights(bits.shape[-1] + self.length)[: -self.length]
        remainder = np.bitwise_xor.reduce(bits * weights, axis=-1, keepdims=True)
        check = (remainder >> np.arange(self.length)[::-1]) & 1
        return np.concatenate([bits, check.astype(np.uint8)], axis=-1)

    def holds(self, bits: IntArray) -> bool:
        """Return whether (n,) bits, which end in their check bits, leave no remainder."""
        return not np.bitwise_xor.reduce(bits * self.weights(len(bits)))


CRC16, CRC24A, CRC24B = Crc(0x11021), Crc(0x1864CFB), Crc(0x1800063)


@cache
def _powers(polynomial: int, count: int) -> IntArray:
    """Return the remainders of x^(count - 1), ..., x, 1."""
    powers, power = [], 1
    for _ in range(count):
        powers.append(power)
        power <<= 1
        if power ^ polynomial < power:
            power ^= polynomial
    return np.array(powers[::-1], np.int32)
