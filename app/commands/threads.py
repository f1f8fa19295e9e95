"""The threads of the numerical libraries."""

import os


def limit_threads() -> None:
    """Call it before NumPy is imported.

    Our own jobs already fill the cores, and a forked thread pool hangs.
    """
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
