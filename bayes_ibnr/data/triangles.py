"""Triangles of counts, and the periods by which claims can be split."""

import numpy as np

from bayes_ibnr.data.calendar import PERIOD_DAYS, Resolution
from bayes_ibnr.support.errors import InputError, check_choice


def count_triangle(
    origin_index: np.ndarray, report_index: np.ndarray, counts: np.ndarray, size: int
) -> np.ndarray:
    """Incremental counts by origin and development; NaN below the last diagonal."""
    cells = origin_index * size + np.maximum(report_index - origin_index, 0)
    triangle = np.bincount(cells, counts, size * size).reshape(size, size)
    return np.where(np.add.outer(np.arange(size), np.arange(size)) < size, triangle, np.nan)


def check_grain(grain: str, *resolutions: Resolution) -> None:
    check_choice("The period", grain, PERIOD_DAYS)
    unit = max((resolution.unit for resolution in resolutions), key=PERIOD_DAYS.__getitem__)
    if PERIOD_DAYS[grain] < PERIOD_DAYS[unit]:
        raise InputError(
            f"The claims are dated by {unit}, so they cannot be split by {grain}. "
            f"Choose {unit} or longer."
        )
