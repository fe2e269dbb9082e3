"""Sharing the cores."""

from typing import Any

from threadpoolctl import threadpool_limits


def one_blas_thread() -> Any:
    """Our matrices are small, so BLAS's threads would only fight the workers.

    The limit holds at once, and is lifted again if the result is used in a `with` block.
    """
    import scipy.linalg  # noqa: F401 (its own BLAS must be loaded to be limited)

    return threadpool_limits(1)
