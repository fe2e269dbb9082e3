"""With NUMBA_DISABLE_JIT=1, Python runs the compiled code's source and gets the same figures."""

import os
import subprocess
import sys

import numpy as np

import analysis
from analysis._jit.cache import ROOT
from analysis.array.geometry import steering
from analysis.numerics import complex_normal


def covariances():
    """Return the estimates of everything that is compiled, with even noise and with uneven."""
    rng = np.random.default_rng(0)
    frame = 4 * steering(5, [0.1, -0.3]) @ complex_normal(rng, 2, 2, 3)
    frame += complex_normal(rng, 2, 5, 3)
    return np.array(
        [
            analysis.estimate_slot(frame, name, noise_power=noise).covariance
            for name in ("pbce-gae", "auto", "auto-pooled")
            for noise in (1.0, [1, np.inf, 2, 1, 0.5])
        ]
    )


def test_the_figures_are_the_same_and_nothing_is_stored(tmp_path):
    script = f"import sys, numpy, {__name__} as t; numpy.save(sys.argv[1], t.covariances())"
    settings = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script, tmp_path / "found.npy"]
    subprocess.run(command, cwd=ROOT, env=os.environ | settings, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "found.npy"), covariances(), atol=1e-8)
    assert not (tmp_path / "cache").exists()
