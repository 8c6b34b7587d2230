"""A fitted model, and the steps from claims and options to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data import checks
from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot, known_claims, take_snapshot
from bayes_ibnr.inference.arviz_adapter import container
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.methods import POSTERIORS
from bayes_ibnr.inference.sensitivity import sensitivity_of
from bayes_ibnr.models.base import Fitted, Problem
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.counts.adjustments import with_factors
from bayes_ibnr.models.counts.blend.model import ASSUMPTIONS, weights_of
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.models.parts.priors import FEATURE_PRIORS
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.fit_warnings import fit_warnings, implausibility_warnings
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.ibnr import IBNR, SegmentTotal
from bayes_ibnr.predict.model_error import all_steps, steps_table
from bayes_ibnr.predict.triangle_check import check_triangle
from bayes_ibnr.reading.claims.extract import closed_only
from bayes_ibnr.reading.features import features_of
from bayes_ibnr.support.deferred import Deferred
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.limits import check_size
from bayes_ibnr.support.runtime import computing
from bayes_ibnr.support.version import versions
from bayes_ibnr.workflow.datasets import arviz_groups
from bayes_ibnr.workflow.effects import effects_table
from bayes_ibnr.workflow.options import Options
from bayes_ibnr.workflow.prediction import CountPrediction

WITH_GUARD = "with the chain ladder"


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord(CountPrediction):
    """A fitted model. `parameters` are by chain and draw; EM has one of each."""

    model: Model
    method: str
    seed: int
    rows: Rows
    diagnostics: Diagnostics
    parameters: dict[str, np.ndarray]
    search: pd.DataFrame
    provenance: dict[str, Any]  # the source, options, priors, versions and hash of the data
    notes: tuple[str, ...]
    statistics: dict[str, np.ndarray]
    forecast: Forecast
    log_priors: dict[str, np.ndarray] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()
    hindcasts: Deferred[pd.DataFrame] | None = None
    log_densities: Float[np.ndarray, "chains draws periods"] | None = None
    # A fit that was read from a file has these tables from it.
    saved_members: pd.DataFrame | None = None
    saved_steps: pd.DataFrame | None = None
    member_fits: Mapping[str, "FitRecord"] = field(default_factory=dict)  # of a format 3 mixture

    @property
    def track_record(self) -> pd.DataFrame:
        """The scores of this forecast at earlier dates, which are fitted when it is first read."""
        return pd.DataFrame() if self.hindcasts is None else self.hindcasts.value

    @cached_property
    def members(self) -> pd.DataFrame:
        """Each member's weight, and its IBNR without the model's error."""
        if self.saved_members is not None:
            return self.saved_members
        rows = [
            {"member": name, "weight": weight}
            | self.member(name).ibnr().summary()[["mean", "5%", "95%"]].to_dict()
            | {"assumes": ASSUMPTIONS[name]}
            for name, weight in self._weights.items()
        ]
        return pd.DataFrame(rows)

    @property
    def _weights(self) -> dict[str, float]:
        if self.saved_members is not None:
            return dict(
                zip(*(self.saved_members.get(c, ()) for c in ("member", "weight")), strict=True)
            )
        return weights_of(self.forecast) if isinstance(model_for(self.model), DynamicModel) else {}

    @cached_property
    def earlier_steps(self) -> pd.DataFrame:
        if self.saved_steps is not None:
            return self.saved_steps
        plain = self.forecast.without_error
        forecasts = {"posterior predictive": plain.of_member("dynamic")}
        if plain.guard is not None:
            forecasts[WITH_GUARD] = plain
        earlier = list(forecasts.items())[: -1 if self.forecast.errors is None else None]
        return steps_table({name: IBNR(forecast, self.seed) for name, forecast in earlier})

    @property
    def steps(self) -> pd.DataFrame:
        """The IBNR after each step from the posterior to the answer."""
        # An older release corrected its blend in ways that it did not keep.
        steps = all_steps(self.earlier_steps, self.ibnr(), known=not self.diagnostics.correction)
        if self.forecast.errors is None and self.forecast.guard is not None:
            return steps.rename({steps.index[-1]: WITH_GUARD})
        return steps

    @property
    def effects(self) -> pd.DataFrame:
        """The features' effects, by part and term, as the logarithms of factors."""
        return effects_table(self.snapshot.features, self.parameters)

    def member(self, name: str) -> Self:
        """Return a member as a fit of its own, without the model's error."""
        if self.diagnostics.correction:
            raise InputError("This fit was saved without its members' draws. Fit it again.")
        check_choice("The member", name, list(self._weights) or [self.model.label])
        if self.member_fits:
            return cast(Self, self.member_fits[name])
        parameters = dict(self.parameters)
        errors = parameters.pop("model_error", np.ones((1, 1)))
        parameters["expected_ibnr"] = parameters["expected_ibnr"] / errors
        return replace(
            self,
            forecast=self.forecast.without_error.of_member(name),
            parameters=parameters,
            provenance=self.provenance | {"model_error_sd": 0.0},
            hindcasts=None,
            saved_members=pd.DataFrame(),
            saved_steps=pd.DataFrame(),
        )

    @property
    def snapshot(self) -> Snapshot:
        return self.forecast.snapshot

    @property
    def snapshots(self) -> list[Snapshot]:
        return [self.snapshot]

    @property
    def reported(self) -> int:
        """The claims known at the valuation date."""
        return int(self.snapshot.counts.sum())

    @property
    def converged(self) -> bool:
        return self.diagnostics.converged

    def ibnr(self, *, horizon_days: int | None = None) -> IBNR:
        """The IBNR count; with `horizon_days`, only that reported within so many days."""
        return self._whole if horizon_days is None else IBNR(self.forecast, self.seed, horizon_days)

    @cached_property
    def _whole(self) -> IBNR:
        return IBNR(self.forecast, self.seed)

    @cached_property
    def warnings(self) -> list[str]:
        failure = [] if self.converged else [self.diagnostics.message]
        warnings = [
            *checks.undated_note(self.provenance),
            *fit_warnings(self.forecast, self.ibnr()),
        ]
        return [*self.alarms, *self.notes, *warnings, *failure]

    @cached_property
    def alarms(self) -> list[str]:
        return implausibility_warnings(self.forecast, self.ibnr())

    def reordered(self, order: Int[np.ndarray, " kept"]) -> Self:
        order = order if self.forecast.order is None else self.forecast.order[order]
        return replace(self, forecast=replace(self.forecast, order=order))

    def to_arviz(self) -> Any:
        """The posterior, sampler statistics, data, predictive draws and log-likelihood.

        The container is that of the installed ArviZ: an `InferenceData` or a `DataTree`.
        """
        return container(self.with_real_chains.groups())

    @property
    def with_real_chains(self) -> "FitRecord":
        """A mixture of format 3 interleaves its members' draws, so its heaviest member serves."""
        weights = {name: self._weights[name] for name in self.member_fits}
        return self.member_fits[max(weights, key=weights.__getitem__)] if weights else self

    def groups(self) -> dict[str, Any]:
        """The datasets that ArviZ and a saved fit hold."""
        draws = {
            "posterior": self.parameters,
            "sample_stats": self.statistics,
            "log_prior": self.log_priors,
        }
        dimensions = model_for(self.model).dimensions
        return arviz_groups(draws, dimensions, self.ibnr(), self.log_densities)

    def check_triangle(self) -> pd.DataFrame:
        """A posterior predictive check of each known cell, by origin period and lag."""
        return self._triangle_check.copy()

    @cached_property
    def _triangle_check(self) -> pd.DataFrame:
        return check_triangle(self.forecast, self.seed)

    def standard_errors(self) -> pd.DataFrame:
        """After EM, each estimate and its standard error from the observed information."""
        if self.method != "em":
            raise InputError(
                "Standard errors are for a fit by EM. This fit has draws, in `parameters`."
            )
        estimates = {name: values[0, 0] for name, values in self.parameters.items()}
        with computing():
            return model_for(self.model).standard_errors(
                Problem(self.snapshot, self.model), estimates
            )

    def sensitivity(self) -> pd.DataFrame:
        """How the expected IBNR moves when the priors or the likelihood are raised to a power.

        The means are at the powers 0.8 and 1.25, and hold where `pareto_k` is under 0.7. ArviZ
        counts a `sensitivity` above 0.05 as notable.
        """
        return sensitivity_of("expected_ibnr", self.parameters, self.log_priors)


@dataclass(frozen=True, eq=False, repr=False)
class SegmentedRecord(CountPrediction):
    """`failures` says why any segment has no fit; the total leaves those out."""

    by: str
    segments: Mapping[str, FitRecord]
    failures: dict[str, str]
    correlation: float
    reported: int
    seed: int  # each segment's own is derived from this and its name
    provenance: dict[str, Any]  # of the whole
    rows: Rows
    notes: tuple[str, ...]
    inputs: tuple[Path, ...] = ()
    scaling: float = 1.0  # what a fit of format 2 multiplied its segments by

    @property
    def largest(self) -> FitRecord:
        return max(self.segments.values(), key=lambda segment: segment.reported)

    @property
    def snapshots(self) -> list[Snapshot]:
        return [fit.snapshot for fit in self.segments.values()]

    @property
    def model(self) -> Model:
        return self.largest.model

    @property
    def method(self) -> str:
        return self.largest.method

    @property
    def converged(self) -> bool:
        whole = self.provenance.get("whole_converged", True) and not self.failures
        return whole and all(fit.converged for fit in self.segments.values())

    @property
    def alarms(self) -> list[str]:
        return [f"{name}: {text}" for name, fit in self.segments.items() for text in fit.alarms]

    @property
    def warnings(self) -> list[str]:
        lost = [
            f"The segment {name!r} could not be fitted, and is not in the total: {reason}"
            for name, reason in self.failures.items()
        ]
        of_segments = [
            f"{name}: {text}" for name, fit in self.segments.items() for text in fit.warnings
        ]
        return [*lost, *self.notes, *checks.undated_note(self.provenance), *of_segments]

    def ibnr(self, *, horizon_days: int | None = None) -> SegmentTotal:
        return SegmentTotal(
            {name: fit.ibnr(horizon_days=horizon_days) for name, fit in self.segments.items()}
        )

    def reordered(self, order: Int[np.ndarray, " kept"]) -> Self:
        parts = {name: fit.reordered(order) for name, fit in self.segments.items()}
        return replace(self, segments=parts)

    def only(self, segments: list[str]) -> Self:
        return replace(self, segments={name: self.segments[name] for name in segments})


def known_snapshot(claims: Claims, options: Options) -> tuple[Claims, Snapshot, list[str]]:
    """The claims known at the valuation date, their snapshot, and what to warn of."""
    known, window, notes = known_claims(
        claims, options.valuation_date, options.start, options.reports_from
    )
    snapshot = take_snapshot(known, window, options.period, options.exposure, options.covariates)
    if options.features is not None:
        features, blanks = features_of(known, options.features, snapshot)
        snapshot, notes = replace(snapshot, features=features), notes + blanks
    check_size(
        options.draws, model_for(options.model).values_per_draw(Problem(snapshot, options.model))
    )
    notes = [
        *claims.warnings,
        *notes,
        *closed_only(claims),
        *checks.misleading_patterns(*known.by_dates, known.units),
        *checks.exposure_cut_short(options.exposure, snapshot.observed_until),
    ]
    return known, snapshot, notes


def provenance_for(snapshot: Snapshot, options: Options, source: dict[str, Any]) -> dict[str, Any]:
    """What a rerun needs besides the model, the method and the seed."""
    priors = model_for(options.model).priors(Problem(snapshot, options.model))
    used = options.model.prior_names if options.method in POSTERIORS else ()
    used = tuple(name for name in used if options.features or name not in FEATURE_PRIORS)
    laws = {name: law for name, law in options.model.priors.items() if isinstance(law, str)}
    return {
        **source,
        "data_sha256": snapshot.digest(),
        "start": iso(snapshot.edges[0]),
        "reports_from": iso(snapshot.observed_from),
        "period": snapshot.period,
        "exposure": options.exposure is not None,
        "covariates": list(snapshot.covariates),
        "features": options.features,
        "draws": options.draws,
        "chains": options.chains,
        "model_error": options.model_error,
        "priors": {name: float(getattr(priors, name)) for name in used} | laws,
        "function": options.model.label if options.model.function else None,
        "versions": versions(),
    }


def fingerprint_of(snapshot: Snapshot, options: Options) -> object:
    """All that decides a fit, besides the package's code and the libraries."""
    sampling = (
        options.method,
        options.draws,
        options.chains,
        options.seed,
        options.model_error,
        options.device,
    )
    model = model_for(options.model).fingerprint(Problem(snapshot, options.model))
    dates = (
        snapshot.valuation,
        snapshot.period,
        list(snapshot.covariates),
        snapshot.features and snapshot.features.terms,
    )
    return snapshot.digest(), dates, options.model.settings(), model, sampling


def fit_problem(problem: Problem, options: Options) -> Fitted:
    model, inference = model_for(problem.settings), options.inference
    inference = inference._replace(model_error=model.error_sd(problem, inference.model_error))
    with computing(options.device):
        return with_factors(model.fit(problem, inference), problem, inference)


def estimate(
    snapshot: Snapshot,
    options: Options,
    rows: Rows,
    notes: list[str],
    source: dict[str, Any],
    borrowed: Borrowed | None = None,
) -> FitRecord:
    undated = tuple(source.get("latest_reports", (0, 0)))
    fitted = fit_problem(Problem(snapshot, options.model, borrowed, undated=undated), options)
    provenance = provenance_for(snapshot, options, source)
    return FitRecord(
        options.model,
        options.method,
        options.seed,
        rows,
        fitted.diagnostics,
        fitted.parameters,
        fitted.search,
        provenance | {"model_error_sd": fitted.model_error},
        (*notes, *fitted.notes),
        fitted.statistics,
        fitted.forecast,
        fitted.log_priors,
        options.inputs,
        fitted.hindcasts,
        fitted.log_densities,
    )
