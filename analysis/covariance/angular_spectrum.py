"""Sparse Bayesian learning of an angular power spectrum. Compiled."""

import numpy as np

from analysis.arrays import ComplexArray, RealArray
from analysis.compiled import add_outer_products, compiled, factor_complex, product, whiten

PRUNED = 1e-3  # Of the noise power. A direction that has fallen this low does not come back.


@compiled
def learn_spectrum(atoms: ComplexArray, root: ComplexArray, powers: RealArray, rounds: int) -> None:
    """Raise the likelihood of  S ~ I + sum_m p_m a_m a_m^H  by moving `powers` in place.

    atoms: the a_m as rows, (M, N). root: rows whose outer products sum to S.
    Each round multiplies p_m by a^H C^-1 S C^-1 a / a^H C^-1 a, which is 1 at a maximum.
    """
    elements, count = atoms.shape[1], len(root)
    places, rows = np.empty(len(atoms), np.int64), np.empty((len(atoms), elements), np.complex128)
    turned = np.empty((2 * elements, 2 * count))
    for _ in range(rounds):
        live = 0
        for m in range(len(atoms)):
            powers[m] = powers[m] if powers[m] > PRUNED else 0.0
            if powers[m] > 0:
                amplitude = np.sqrt(powers[m])
                for n in range(elements):
                    rows[live, n] = complex(
                        amplitude * atoms[m, n].real, amplitude * atoms[m, n].imag
                    )
                places[live], live = m, live + 1
        model = np.zeros((elements, elements), np.complex128)
        for n in range(elements):
            model[n, n] = 1
        if live == 0:
            return
        add_outer_products(model, rows[:live])
        if not factor_complex(model):
            return
        data = root.copy()
        whiten(data, model)
        whiten(rows[:live], model)
        for t in range(count):  # So that one real product gives every complex inner product.
            for n in range(elements):
                turned[2 * n, 2 * t] = turned[2 * n + 1, 2 * t + 1] = data[t, n].real
                turned[2 * n + 1, 2 * t], turned[2 * n, 2 * t + 1] = (
                    data[t, n].imag,
                    -data[t, n].imag,
                )
        parts = rows[:live].view(np.float64)
        matches = product(parts, turned)
        for index in range(live):
            seen = expected = 0.0
            for t in range(2 * count):
                seen += matches[index, t] ** 2
            for n in range(2 * elements):
                expected += parts[index, n] ** 2
            powers[places[index]] *= seen / expected
