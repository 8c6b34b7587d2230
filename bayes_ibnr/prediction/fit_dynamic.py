"""Fitting the dynamic model, and simulating its future of reporting."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.dynamic import SERIES, Parts, dynamic_model
from bayes_ibnr.models.dynamic_data import FUTURE, OLD_ROWS, dynamic_data, layout_of
from bayes_ibnr.models.fields import DEGREES
from bayes_ibnr.models.joint_data import longest_mean
from bayes_ibnr.models.priors import priors_for
from bayes_ibnr.prediction.development import MovingDevelopment
from bayes_ibnr.prediction.fitted import Fitted, forecast_from, sample
from bayes_ibnr.prediction.forecast import Forecast, random_stream
from bayes_ibnr.prediction.options import Options

# How many times the usual share of recent claims may be thought unreported.
NOTABLE_SLOWDOWN, DOUBTFUL_SLOWDOWN = 1.25, 1.6
_STEADY = dict.fromkeys(("drift", "stretch", "shock", "backlog"), 1e-3)


def fit_dynamic(snapshot: Snapshot, options: Options, borrowed: Borrowed | None) -> Fitted:
    """Fit the model; and hedge if it reads a dearth of reports as a great backlog.

    Until the reports come, a backlog and a fall in claims look alike, and the model chooses
    between them by its priors alone. The draws then span it and a fit with steady reporting.
    """
    fitted, slowdown = _fit(snapshot, options, borrowed)
    if slowdown < DOUBTFUL_SLOWDOWN or options.model.change_points:
        if 1 / NOTABLE_SLOWDOWN < slowdown < NOTABLE_SLOWDOWN:
            return fitted
        note = (
            f"Reporting has lately been {'slower' if slowdown > 1 else 'faster'} than usual, which "
            f"changes the IBNR by a factor of about {slowdown:.2f}. The fit allows for that; if "
            "you know when it changed, give that as a change point."
        )
        return fitted._replace(notes=(note,))
    calm = replace(options.model, priors={**options.model.priors, **_STEADY})
    steady, _ = _fit(snapshot, replace(options, model=calm), borrowed)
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
    return fitted._replace(
        forecast=_blended(fitted.forecast, steady.forecast, options.seed),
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


def _fit(snapshot: Snapshot, options: Options, borrowed: Borrowed | None) -> tuple[Fitted, float]:
    model = options.model
    data, layout = dynamic_data(snapshot, model, borrowed), layout_of(snapshot, model)
    priors = priors_for(snapshot, model.priors)
    problem = (
        dynamic_model,
        Parts.of(model, data),
        (data, priors),
        {"log_rate": np.log(priors.rate)},
    )
    run, hidden, flat = sample(
        options, [data.old.counts.sum(0), data.counts.sum(0)], layout.used, *problem
    )
    recent = layout.used >= OLD_ROWS
    speed = np.ones(hidden.path.shape, np.float32)
    if "state_speed" in flat:
        speed[:, recent] = np.take_along_axis(flat["state_speed"], hidden.path[:, recent], 1)
    future = _future_activity(flat, priors.memory, random_stream(options.seed, "future"))
    development = MovingDevelopment(
        snapshot,
        layout.edges,
        np.asarray(layout.window),
        layout.origins,
        recent,
        data.lags.edges,
        data.lags.loadings,
        flat["hazard"],
        np.pad(flat["drift"], [(0, 0), (0, 0), (OLD_ROWS, 0)])[..., layout.used],
        speed,
        np.hstack([flat["activity"], future]),
    )
    # The cosine coefficients are the sampler's working; the series that they add up to are kept.
    working = ("planned_activity", "delay_bends", "drift")
    kept = {
        k: v for k, v in run.parameters.items() if not k.endswith("_terms") and k not in working
    }
    for name in kept.keys() & set(SERIES):
        kept[name] = kept[name][..., -recent.sum() :]
    longest = int(longest_mean(snapshot, borrowed))
    prediction = forecast_from(
        options, longest, development, hidden, concentration=flat["concentration"][:, None]
    )
    fitted = Fitted(kept, run.statistics, run.diagnostics, prediction, pd.DataFrame())
    return fitted, _slowdown(prediction, np.exp(flat["planned_activity"]))


def _future_activity(
    flat: dict[str, np.ndarray], span: float, rng: np.random.RandomState
) -> np.ndarray:
    """Carry the backlog on and draw new shocks. The last column serves beyond the others."""
    planned = flat["planned_activity"][:, -FUTURE:]
    random = np.zeros_like(planned)
    if "backlog" in flat:
        state, memory = flat["backlog"][:, -1], span / (1 + span)
        for step in range(FUTURE):
            state = rng.normal(memory * state, flat["backlog_sd"] * np.sqrt(1 - memory**2))
            random[:, step] = state
    if "shocks" in flat:
        random += flat["shock_sd"][:, None] * rng.standard_t(DEGREES, planned.shape)
    activity = np.exp(np.minimum(planned + random, 10))
    return np.hstack([activity, np.exp(planned[:, -28:]).mean(1, keepdims=True)])
