"""Choosing the number of types of claim, and finding the mode of their mixture."""

from typing import NamedTuple

import numpy as np

from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.geometry import Geometry, Position, inverse_root
from bayes_ibnr.models.claims.likelihood import Anchor, MarkData, Structure, marks_model
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import in_threads

MAX_TYPES = 4
# In log likelihood for each claim. Types that overlap gain less, and only patch up the shape of one
# type. They then fit the small claims, and extrapolate the large ones wildly.
LEAST_GAIN = 0.15
# In which marks the types differ at each start.
_DIRECTIONS = ([0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 0, -1], [0, 1, 0], [1, 1, 1])
SHORT_ASCENT, MAX_ASCENTS = 80, 20
SETTLED = 0.1  # the log density that may be left to gain


class MixtureMode(NamedTuple):
    structure: Structure
    geometry: Geometry
    position: Position
    log_likelihood: float
    converged: bool


def best_types(
    data: MarkData, structure: Structure, claims: int, progress: bool | None
) -> MixtureMode:
    """Return the named types, or else as many as are plainly distinct."""
    best = None
    by_bic = (10 if structure.timed else 6) * np.log(claims) / 2
    least_gain = max(by_bic, LEAST_GAIN * (claims + structure.timed * data.open.weight.sum()))
    for types in [len(data.closed.allowed)] if structure.named else range(1, MAX_TYPES + 1):
        with progress_bar(f"Fitting sizes (claim types: {types})", 1, progress):
            mode = _maximise(data, structure._replace(types=types))
        if best is not None and mode.log_likelihood - best.log_likelihood <= least_gain:
            break
        best = mode
    assert best is not None
    return best


def _maximise(data: MarkData, structure: Structure) -> MixtureMode:
    """Return the best of several starts. Priors stay in, as a mixture's likelihood is unbounded."""
    data = data._replace(anchor=Anchor.none(structure.types))
    places = (np.arange(structure.types) - (structure.types - 1) / 2) * 1.5 / structure.types
    geometries = [
        Geometry(Program(marks_model, structure, data, {"centres": np.outer(direction, places)}))
        for direction in _DIRECTIONS[: 1 if structure.types == 1 else None]
    ]
    # Only the start that leads after a short climb is taken to the top.
    leaders = np.array(
        in_threads(lambda candidate: candidate.descend(candidate.start, SHORT_ASCENT), geometries)
    )
    geometry = geometries[0]
    position, left_to_gain = _newton_ascent(
        geometry, leaders[geometry.evaluate(leaders)[0].argmin()]
    )
    # From the gradient's program, so that a structure that is not chosen compiles nothing more.
    prior = Geometry(
        Program(
            marks_model, structure, _weightless(data), {"centres": np.zeros((3, structure.types))}
        )
    )
    with_claims, without = (
        candidate.evaluate(position[None])[0][0] for candidate in (geometry, prior)
    )
    return MixtureMode(
        structure, geometry, position, float(without - with_claims), left_to_gain < SETTLED
    )


def _weightless(data: MarkData) -> MarkData:
    closed, waiting = (
        group._replace(weight=0 * group.weight) for group in (data.closed, data.open)
    )
    return data._replace(closed=closed, open=waiting, limit_counts=0 * data.limit_counts)


def _newton_ascent(geometry: Geometry, position: Position) -> tuple[Position, float]:
    """Return the mode, and the log density that is left to gain. Curvature shortens a ridge."""
    root = inverse_root(geometry.hessian(position))
    for _ in range(MAX_ASCENTS):
        position = geometry.descend_along(position, root, SHORT_ASCENT)
        root = inverse_root(geometry.hessian(position))
        left_to_gain = float(((geometry.evaluate(position[None])[1][0] @ root) ** 2).sum() / 2)
        if left_to_gain < SETTLED / 10:
            break
    return position, left_to_gain
