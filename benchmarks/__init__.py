"""Measurements of quality, speed and memory. `python -m benchmarks` runs those behind docs/benchmarks.md."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the `cohda` command
