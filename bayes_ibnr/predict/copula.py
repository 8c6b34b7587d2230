"""Lining up the draws of several predictions, by Gaussian copulas."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.support.errors import InputError, check_number

Correlation: TypeAlias = float | pd.DataFrame | np.ndarray | list[list[float]]
Matrix: TypeAlias = Float[np.ndarray, "lines lines"]
ROUNDS = 4


def correlation_matrix(correlation: Correlation, names: list[str]) -> Matrix:
    """One number holds for every pair. A DataFrame is matched to the lines by name."""
    size = len(names)
    if isinstance(correlation, pd.DataFrame):
        table = correlation.rename(index=str, columns=str)
        correlation = table.reindex(index=names, columns=names).to_numpy(float)
    if np.ndim(correlation) == 0:
        correlation = np.where(np.eye(size), 1, check_number("correlation", correlation, -1, 1))
    matrix = np.asarray(correlation, float)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"The correlation matrix needs a row and a column for each of {names}.")
    regular = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not regular or np.linalg.eigvalsh(matrix).min() < -1e-9:
        raise InputError(
            "No lines can have these correlations. The matrix must be symmetric and positive "
            "semi-definite, with ones on its diagonal."
        )
    return matrix


def matched_orders(
    draws: list[np.ndarray], wanted: Matrix, seed: int
) -> list[Int[np.ndarray, " kept"]]:
    """Order the draws so that they have these linear correlations, as nearly as they can.

    Skewed margins correlate less than their normal scores, so those are adjusted a few times.
    """
    size = min(map(len, draws))
    normals, copula = np.random.RandomState(seed).normal(size=(len(draws), size)), wanted
    for _ in range(ROUNDS):
        values, vectors = np.linalg.eigh(copula)
        scores = vectors * np.sqrt(values.clip(0)) @ vectors.T @ normals
        orders = [_like(sample[:size], row) for sample, row in zip(draws, scores, strict=True)]
        with np.errstate(invalid="ignore", divide="ignore"):  # A line may have no variance.
            reached = np.corrcoef(
                [sample[order] for sample, order in zip(draws, orders, strict=True)]
            )
        copula = np.clip(copula + np.nan_to_num(wanted - reached), -1, 1)
    return orders


def _like(sample: np.ndarray, scores: np.ndarray) -> Int[np.ndarray, " draws"]:
    """Return the order that gives the sample the ranks of the scores."""
    return np.argsort(sample, kind="stable")[scores.argsort().argsort()]


def common_correlation(draws: list[np.ndarray], sd: float) -> float:
    """Return the one correlation, from 0 to 1, that gives the total this standard deviation."""
    sds = np.array([sample.std() for sample in draws])
    independent, comonotonic = sds @ sds, sds.sum() ** 2
    return float(np.clip((sd**2 - independent) / max(comonotonic - independent, 1e-12), 0, 1))
