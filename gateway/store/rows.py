"""Horizons and vectors as table columns."""

from datetime import UTC, datetime

import numpy as np

from gateway.horizon import Horizon, Vector


def horizon_columns(horizon: Horizon) -> tuple[int, int, int]:
    return int(horizon.start.timestamp()), horizon.interval_minutes, horizon.intervals


def horizon_from(start_s: int, interval_minutes: int, intervals: int) -> Horizon:
    return Horizon(datetime.fromtimestamp(start_s, UTC), interval_minutes, intervals)


def blob_of(values: Vector) -> bytes:
    return values.astype("<f8").tobytes()


def values_from(blob: bytes) -> Vector:
    return np.frombuffer(blob, "<f8").astype(np.float64)
