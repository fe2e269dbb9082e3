"""The quick ways of a panel give what the plain formulas do."""

import numpy as np
import pytest

import analysis
from analysis.array.geometry import PlacedArray
from analysis.array.grid import Grid
from analysis.dsp.observation import Observation
from analysis.estimators.auto.directions import Directions, PanelDirections
from analysis.estimators.auto.fitted_dictionary import fitted_dictionary
from analysis.estimators.auto.frame_spectrum import learn
from analysis.estimators.auto.mixture import pack, unpack
from analysis.estimators.auto.posterior import SPECTRUM_STRIDES
from analysis.estimators.pbce.grid_fit import fit_waves
from analysis.numerics import adjoint, complex_normal, from_spectrum, power
from tests.analysis.estimators.test_panels import SHIFTS, two_waves


def uneven_block(rng, polarizations):
    """The elements' noise differs, and some are dead."""
    array = PlacedArray.panel(5, 3, polarizations)
    noise = np.where(np.arange(array.elements) % 7 == 3, np.inf, rng.uniform(1, 3, array.elements))
    return Observation.whiten(two_waves(array, rng), noise, array)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_products_by_lags_are_those_of_the_atoms(rng, polarizations):
    block = uneven_block(rng, polarizations)
    directions = fitted_dictionary(block).scaled(complex_normal(rng, block.live_elements))
    directions = directions.only(np.arange(directions.atoms.shape[1]) % 3 > 0)
    atoms, root = directions.atoms, complex_normal(rng, block.live_elements, 3)
    powers = rng.random(atoms.shape[1])
    assert unpack(directions.sums(powers[None]), 1)[0] == pytest.approx(
        from_spectrum(atoms, powers)
    )
    beams = directions.beams(pack((root @ adjoint(root))[None]))[0]
    assert beams == pytest.approx(power(adjoint(atoms) @ root).sum(axis=1))


@pytest.mark.parametrize("polarizations", [1, 2])
@pytest.mark.parametrize("amplitude", [1, 300])
def test_the_spectrum_is_the_same_by_lags(rng, polarizations, amplitude):
    block = uneven_block(rng, polarizations)
    directions, root = fitted_dictionary(block), block.snapshots[block.element_gains > 0]
    assert isinstance(directions, PanelDirections)
    quick, plain = (
        learn(one, amplitude * root, SPECTRUM_STRIDES)
        for one in (directions, Directions(directions.atoms))
    )
    assert quick == pytest.approx(plain, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("name", ["pbce-gae", "auto", "auto-pooled"])
@pytest.mark.parametrize("rot_db", [60, 100, 180])
def test_a_wave_far_above_the_noise_keeps_its_power(rng, name, rot_db):
    array = PlacedArray.panel(4, 4)
    waves = array.grid.steering(SHIFTS[:1]) * np.exp(2j * np.pi * rng.random((2, 1, 4)))
    snapshots = 10 ** (rot_db / 20) * waves + complex_normal(rng, 2, 16, 4)
    fit = analysis.estimate_slot(snapshots, name, noise_power=1.0, positions=array.positions)
    assert 10 * np.log10(fit.covariance[0].trace().real / 16) == pytest.approx(rot_db, abs=3)


@pytest.mark.parametrize("shape", [(5, 3), (7,)])
def test_the_fit_ends_on_the_true_waves_with_the_energies_of_least_squares(rng, shape):
    places = np.tile(np.indices(shape).reshape(len(shape), -1).T, (2, 1))
    second, order = np.arange(len(places)) >= len(places) / 2, rng.permutation(len(places))
    grid = Grid(places[order], second[order].astype(int), np.eye(3)[: len(shape)])
    gains, shifts = rng.uniform(0.7, 1.3, len(places)), grid.wrapped(SHIFTS[:, : len(shape)])
    masks = np.stack([~second, second], axis=1)[order]
    first, other = (gains[:, None] * wave[:, None] * masks for wave in grid.steering(shifts).T)
    data = first @ complex_normal(rng, 2, 3) * 3000 + other @ complex_normal(rng, 2, 3) * 1000
    found = fit_waves(data, gains, grid, 10.0, 5)
    assert found.phase_shifts == pytest.approx(shifts, abs=1e-5)
    without = [np.linalg.lstsq(kept, data, rcond=None)[1].sum() for kept in (other, first)]
    assert found.weights**2 == pytest.approx(without, rel=1e-3)
