"""This compiled module fits amplitudes to plane waves on a panel, and finds their next step.

`grid_fit` states the problem. The waves are made orthonormal by modified Gram-Schmidt, which also
takes them out of the data and out of their own derivatives. Each of these vectors is a row of
lanes, over the grid's places.
"""

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis._jit.kernels.dense import factor, solve
from analysis._jit.kernels.lanes import WIDTH, across, conj, imag, lane, real, spread
from analysis._jit.kernels.storage import LanesArray, as_floats, whole, zero_complex_lanes, zeros
from analysis.numerics import ComplexArray, RealArray

#: This is added to a Gram matrix of unit diagonal, so that waves that meet leave it regular.
RIDGE = 1e-9
#: This share of the Hessian's diagonal is added to it, which shortens steps that nothing settles.
DAMPING = 1e-3


@compiled_helper
def _inner_product(rows: LanesArray, left: int, right: int) -> complex:
    total = spread(0j)
    for group in range(rows.shape[1]):
        total += conj(rows[left, group]) * rows[right, group]
    return complex(across(real(total)), across(imag(total)))


@compiled_helper
def _rows(data: ComplexArray, gains: RealArray, height: int, shifts: RealArray) -> LanesArray:
    """Return the waves, then each one's derivative along each axis, and then the data."""
    (waves, axes), (count, places) = shifts.shape, data.shape
    rows = zero_complex_lanes((waves * (1 + axes) + count, whole(places) // WIDTH))
    numbers = as_floats(rows)
    for k in range(waves):
        first, last = -2 * np.pi * shifts[k, 0], -2 * np.pi * shifts[k, axes - 1]
        along, up = complex(np.cos(first), np.sin(first)), complex(np.cos(last), np.sin(last))
        foot = 1 + 0j
        for column in range(places // height):
            phasor, foot = foot, foot * along
            for row in range(height):
                n = column * height + row
                at, entry, phasor = n // WIDTH * WIDTH + n, gains[n] * phasor, phasor * up
                numbers[k, at], numbers[k, at + WIDTH] = entry.real, entry.imag
                for axis in range(axes):
                    slope, own = 2 * np.pi * (row if axis else column), waves + k * axes + axis
                    numbers[own, at] = slope * entry.imag
                    numbers[own, at + WIDTH] = -slope * entry.real
    for t in range(count):
        for n in range(places):
            own, at = waves * (1 + axes) + t, n // WIDTH * WIDTH + n
            numbers[own, at], numbers[own, at + WIDTH] = data[t, n].real, data[t, n].imag
    return rows


@compiled_helper
def _take_out(rows: LanesArray, triangle: ComplexArray) -> None:
    """Take each wave out of all later rows, and fill in the (waves, rows) R of that QR."""
    for k in range(len(triangle)):
        length = np.sqrt(_inner_product(rows, k, k).real + RIDGE)
        triangle[k, k] = length
        for group in range(rows.shape[1]):
            rows[k, group] *= 1 / length
        for later in range(k + 1, len(rows)):
            triangle[k, later] = share = _inner_product(rows, k, later)
            for group in range(rows.shape[1]):
                rows[later, group] -= share * rows[k, group]


@compiled_helper
def _solve_amplitudes(triangle: ComplexArray, start: int, energies: RealArray) -> None:
    """Turn the data's columns of R, from `start` on, into the amplitudes, and add their energies.

    A wave's energy is what the fit would lose without it. Two that nearly meet have huge amplitudes
    instead. The derivatives' columns are overwritten with the inverse of the waves' own.
    """
    waves, width = triangle.shape
    for k in range(waves - 1, -1, -1):
        for j in range(waves):
            triangle[k, start - waves + j] = 1.0 if j == k else 0.0
        variance = energy = 0.0
        for column in range(start - waves + k, width):
            entry = triangle[k, column]
            for j in range(k + 1, waves):
                entry -= triangle[k, j] * triangle[j, column]
            triangle[k, column] = entry = entry * (1 / triangle[k, k].real)
            if column < start:
                variance += entry.real * entry.real + entry.imag * entry.imag
            else:
                energy += entry.real * entry.real + entry.imag * entry.imag
        energies[k] += energy / variance


@compiled
def project(
    data: ComplexArray,
    gains: RealArray,
    height: int,
    shifts: RealArray,
    triangle: ComplexArray,
    residual: ComplexArray,
    energies: RealArray,
    step: RealArray,
) -> None:
    """Fit the waves of (waves, axes) phase shifts to (polarizations, columns, places) data.

    gains: (polarizations, places), each of unit length. height: the places along the second axis.
    triangle: room to work in, (waves, waves (1 + axes) + columns).
    It fills in the residual and the Gauss-Newton step, and adds to the waves' energies.
    """
    (waves, axes), (polarizations, count, places) = shifts.shape, data.shape
    size = waves * axes
    start, hessian, gradient = waves + size, zeros((whole(size), whole(size))), zeros(whole(size))
    for p in range(polarizations):
        rows = _rows(data[p], gains[p], height, shifts)
        _take_out(rows, triangle)
        _solve_amplitudes(triangle, start, energies)
        for t in range(count):
            for n in range(places):
                residual[p, t, n] = lane(rows[start + t, n // WIDTH], n % WIDTH)
        for i in range(size):
            for t in range(start, start + count):
                amplitude = triangle[i // axes, t].conjugate()
                gradient[i] += (amplitude * _inner_product(rows, waves + i, t)).real
            for j in range(i, size):
                one, other, overlap = i // axes, j // axes, 0j
                for t in range(start, start + count):
                    overlap += triangle[one, t].conjugate() * triangle[other, t]
                hessian[i, j] += (overlap * _inner_product(rows, waves + i, waves + j)).real
    for i in range(size):
        hessian[i, i] += DAMPING * hessian[i, i] + RIDGE
    if factor(hessian, size):
        answer = solve(hessian, size, gradient)
        for i in range(size):
            step[i // axes, i % axes] = answer[i]
