"""A rule of prudence for a dearth of reports, which may be a backlog or a fall in claims."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_ibnr.forecast.forecast import Forecast, random_stream
from bayes_ibnr.models.base import Fitted, Problem

# How many times the usual share of recent claims may be thought unreported.
NOTABLE_SLOWDOWN, DOUBTFUL_SLOWDOWN = 1.25, 1.6
_STEADY = dict.fromkeys(("drift", "stretch", "shock", "backlog"), 1e-3)


def hedged(fit: Callable[[Problem], Fitted], problem: Problem, seed: int) -> Fitted:
    """Fit the model; and hedge if it reads a dearth of reports as a great backlog.

    Until the reports come, a backlog and a fall in claims look alike, and the model chooses
    between them by its priors alone. The draws then span it and a fit with steady reporting.
    """
    fitted = fit(problem)
    slowdown = _slowdown(fitted.forecast, _planned(fitted))
    if slowdown < DOUBTFUL_SLOWDOWN or problem.settings.change_points:
        if 1 / NOTABLE_SLOWDOWN < slowdown < NOTABLE_SLOWDOWN:
            return fitted
        note = (
            f"Reporting has lately been {'slower' if slowdown > 1 else 'faster'} than usual, which "
            f"changes the IBNR by a factor of about {slowdown:.2f}. The fit allows for that; if "
            "you know when it changed, give that as a change point."
        )
        return replace(fitted, notes=(note,))
    calm = replace(problem.settings, priors={**problem.settings.priors, **_STEADY})
    steady = fit(replace(problem, settings=calm))
    backlog, fall = (part.parameters["expected_ibnr"].mean() for part in (fitted, steady))
    note = (
        f"Recent reports are far slower or fewer than usual. As a backlog that means about "
        f"{backlog:,.0f} IBNR claims, and with reporting as usual about {fall:,.0f}. The data "
        "cannot tell which, so the draws span both. If you know of a backlog, give its start as "
        "a change point."
    )
    diagnostics = (
        steady.diagnostics
        if fitted.diagnostics.converged and not steady.diagnostics.converged
        else fitted.diagnostics
    )
    return replace(
        fitted,
        forecast=_blended(fitted.forecast, steady.forecast, seed),
        diagnostics=diagnostics,
        notes=(note,),
    )


def _slowdown(forecast: Forecast, planned: np.ndarray) -> float:
    """The IBNR over what it would be, for the same claims, on a clock that had kept time."""
    moved: Any = forecast.development
    usual = replace(moved, drift=0 * moved.drift, activity=planned)
    now, weights = moved.snapshot.observed_until, forecast.mean_intensity
    # One claim on each side keeps a trifling IBNR from raising an alarm.
    fitted, expected = (
        1 + (weights * clock.pending(now)).sum(1).mean() for clock in (moved, usual)
    )
    return float(fitted / expected)


def _blended(first: Forecast, second: Forecast, seed: int) -> Forecast:
    """Each draw lies a random share of the way between the fits: Jeffreys' Beta(1/2, 1/2)."""
    shares = random_stream(seed, "blend").beta(0.5, 0.5, len(first.intensity))

    def between(one: Any, other: Any, *names: str) -> dict[str, Any]:
        arrays = {}
        for name in names:
            start = getattr(one, name)
            end, share = (
                np.resize(getattr(other, name), start.shape),
                shares.reshape(-1, *[1] * (start.ndim - 1)),
            )
            # The drift is a logarithm already.
            mixed = (
                start + share * (end - start)
                if name == "drift"
                else start ** (1 - share) * end**share
            )
            arrays[name] = mixed.astype(start.dtype)
        return arrays

    clock = between(first.development, second.development, "hazard", "drift", "speed", "activity")
    changes = between(first, second, "intensity", "mean_intensity", "concentration")
    return replace(first, development=replace(first.development, **clock), **changes)


def _planned(fitted: Fitted) -> np.ndarray:
    """A clock that keeps its usual pace."""
    development: Any = fitted.forecast.development
    return np.broadcast_to(development.activity[:, -1:], development.activity.shape)
