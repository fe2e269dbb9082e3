"""This compiled module fits each component's strength against the angular spectrum."""

from analysis._jit.decorators import compiled
from analysis.numerics import RealArray

#: The rounds of the fixed-point rule, which is step 4 of `posterior`.
ROUNDS = 10
#: It is added above and below, so that a spectrum of zeros leaves a strength as it is.
GUARD = 1e-9


@compiled
def fit_strengths(
    energies: RealArray, spectrum: RealArray, columns: RealArray, strengths: RealArray
) -> None:
    """Move each column's strength to the likeliest alpha in  z ~ CN(0, alpha K + I).

    energies: |z|^2 in the eigenvectors of K. spectrum: its eigenvalues.
    columns: how many snapshots' worth each column of `energies` sums.
    """
    for column in range(len(strengths)):
        for _ in range(ROUNDS):
            seen = expected = 0.0
            for n in range(len(spectrum)):
                inverse = 1 / (strengths[column] * spectrum[n] + 1)
                seen += spectrum[n] * energies[n, column] * inverse * inverse
                expected += spectrum[n] * inverse
            strengths[column] *= (seen + GUARD) / (max(columns[column], 1.0) * expected + GUARD)
