"""`loaded` is diagonal loading: R = S + 10 I.

S is a block's (N, N) sample covariance in unit noise. Loading is what a limit on the weights' norm
makes of the best combiner, so it forgives errors in S. Source:
https://dsp.stackexchange.com/questions/303, which follows Van Trees, "Optimum Array Processing".
"""

import numpy as np

from analysis.estimators.interface import Estimator, each_block

#: The loading over the noise power. 10 dB is the usual rule of thumb.
LOADING = 10.0

ESTIMATOR = Estimator(
    "loaded",
    "Diagonal loading: the sample covariance, plus ten times the noise on its diagonal.",
    each_block(lambda block: block.covariance + LOADING * np.eye(block.elements)),
    why_not="it starts from the sample covariance of all the elements",
    family="baseline",
    colour="#8c6d31",
    marker="s",
)
