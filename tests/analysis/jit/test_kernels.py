"""Our own linear algebra agrees with LAPACK's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis._jit.decorators import compiled
from analysis._jit.kernels.dense import factor, invert, product, solve
from analysis._jit.kernels.eigenvalues import reveal_eigenvalues
from analysis._jit.kernels.hermitian import eigh
from analysis._jit.kernels.storage import padded
from analysis.array.geometry import steering
from analysis.dsp.sparse_bayes import learn_spectrum
from analysis.estimators.pbce.atomic_norm.vandermonde import decompose
from analysis.numerics import adjoint, complex_normal, from_spectrum, power

SIZES, SEEDS = st.integers(1, 40), st.integers(0, 999)


@compiled
def dense_results(matrix, size, other, vector):
    inverse, sound = invert(matrix, size)
    across = product(other, matrix)
    return across, inverse, factor(matrix, size) and sound, solve(matrix, size, vector)


@compiled
def reveal(matrix):
    reveal_eigenvalues(matrix)


@given(SIZES, SEEDS)
def test_products_inverses_and_solutions_are_numpys(size, seed):
    rng = np.random.default_rng(seed)
    root, other, vector = (rng.standard_normal(n) for n in ((size, 2 * size), (size, 5), size))
    matrix = root @ root.T + 0.1 * np.eye(size)
    across, inverse, sound, solved = dense_results(
        padded(matrix), size, padded(other), padded(vector, 1)
    )
    assert sound
    np.testing.assert_allclose(across, padded(other.T @ matrix), atol=1e-11)
    np.testing.assert_allclose(inverse, padded(np.linalg.inv(matrix)), atol=1e-11)
    np.testing.assert_allclose(solved, padded(np.linalg.solve(matrix, vector), 1), atol=1e-11)


@pytest.mark.parametrize("last", [-1e-6, 0.0, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_told(last):
    matrix = padded(np.diag([*np.ones(10), last]))
    assert not dense_results(matrix, 11, matrix.copy(), np.zeros(16))[2]


HERMITIAN = {
    "full": lambda x: x @ adjoint(x),
    "indefinite and real": lambda x: (x + x.T).real,
    "two sources 90 dB up": lambda x: 1e9 * x[:, :2] @ adjoint(x[:, :2]) + np.eye(len(x)),
    "zero": lambda x: 0 * x,
    "diagonal": lambda x: np.diag(x[0].real.round()),
    "no diagonal": lambda x: np.eye(len(x), k=1) + np.eye(len(x), k=-1),
    "tiny": lambda x: 1e-200 * x @ adjoint(x),
    "huge": lambda x: 1e200 * x @ adjoint(x),
}


@pytest.mark.parametrize("kind", HERMITIAN)
@given(SIZES, SEEDS)
def test_the_hermitian_eigenvalues_are_lapacks(kind, size, seed):
    matrix = HERMITIAN[kind](complex_normal(np.random.default_rng(seed), size, size))
    (values, vectors), rounding = eigh(matrix), 1e-14 * size * abs(matrix).max()
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), rtol=0, atol=rounding)
    np.testing.assert_allclose(from_spectrum(vectors, values), matrix, rtol=0, atol=rounding)
    np.testing.assert_allclose(adjoint(vectors) @ vectors, np.eye(size), atol=1e-13)
    assert np.iscomplexobj(matrix) or not vectors.imag.any()


@given(SIZES, SEEDS, st.booleans())
def test_the_complex_eigenvalues_are_lapacks(size, seed, cyclic):
    matrix = complex_normal(np.random.default_rng(seed), size, size) / size**0.5
    matrix = np.roll(np.eye(size, dtype=complex), 1, axis=0) if cyclic else matrix
    expected = np.linalg.eigvals(matrix)
    reveal(matrix)
    apart = abs(matrix.diagonal()[:, None] - expected)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-10


@given(st.integers(2, 40), SEEDS)
def test_the_atoms_of_a_toeplitz_matrix_give_it_back(elements, seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, elements)
    phase_shifts = (np.arange(count) + rng.uniform(0, 0.4, count) * (seed % 2)) / count - 0.5
    toeplitz = from_spectrum(steering(elements, phase_shifts), rng.uniform(0.1, 10, count))
    found, weights = decompose(toeplitz, 1e-9)
    assert len(found) == count
    assert ((found >= -0.5) & (found < 0.5)).all()
    np.testing.assert_allclose(
        from_spectrum(steering(elements, found), weights), toeplitz, atol=1e-6
    )


@given(
    st.integers(1, 3), st.integers(1, 12), st.integers(1, 30), st.sampled_from([0.0, 0.05]), SEEDS
)
def test_the_spectrum_is_learnt_as_the_formula_says(views, length, directions, pruned, seed):
    rng = np.random.default_rng(seed)
    atoms, roots = (
        complex_normal(rng, views, length, directions),
        complex_normal(rng, views, length, 3),
    )
    start, strides = rng.random(directions), (1, 3, 1, 2)
    powers = start
    for stride in strides:
        powers = powers * (powers > pruned)
        solved = np.linalg.solve((atoms * powers) @ adjoint(atoms) + np.eye(length), atoms)
        seen = power(adjoint(roots) @ solved).sum(axis=(0, 1))
        ratio = seen / (atoms.conj() * solved).real.sum(axis=(0, 1))
        powers = powers * ratio * ratio.clip(0.25, 2) ** (stride - 1)
    np.testing.assert_allclose(
        learn_spectrum(atoms, roots, start, strides, pruned), powers, rtol=1e-8
    )
