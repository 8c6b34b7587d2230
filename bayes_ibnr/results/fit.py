"""A fitted model of claim counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data import checks
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.arviz_adapter import container
from bayes_ibnr.inference.sensitivity import sensitivity_of
from bayes_ibnr.models.base import Fitted, Problem
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.settings import Model
from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.datasets import arviz_groups
from bayes_ibnr.output.views.fit import fit_view
from bayes_ibnr.predict.effects import effects_table
from bayes_ibnr.predict.fit_warnings import fit_warnings, implausibility_warnings
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.predict.model_error import all_steps, steps_table
from bayes_ibnr.predict.triangle_check import check_triangle
from bayes_ibnr.results.base import CountPrediction
from bayes_ibnr.storage.netcdf import to_netcdf
from bayes_ibnr.storage.writing import groups_of
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.runtime import computing

WITH_GUARD = "with the chain ladder"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Fitted, CountPrediction):
    """A fitted model of counts. `parameters` are by chain and draw; EM has one of each."""

    model: Model
    method: str
    seed: int
    rows: Rows
    provenance: dict[str, Any]  # the source, options, priors, versions and hash of the data
    inputs: tuple[Path, ...] = ()
    # A fit that was read from a file has these tables from it.
    saved_members: pd.DataFrame | None = None
    saved_steps: pd.DataFrame | None = None
    member_fits: Mapping[str, "Fit"] = field(default_factory=dict)  # of a format 3 mixture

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
            | {"assumes": assumption}
            for name, (weight, assumption) in model_for(self.model).members(self.forecast).items()
        ]
        return pd.DataFrame(rows)

    @property
    def _member_names(self) -> list[str]:
        if self.saved_members is not None:
            return list(self.saved_members.get("member", ()))
        return list(model_for(self.model).members(self.forecast))

    @cached_property
    def earlier_steps(self) -> pd.DataFrame:
        if self.saved_steps is not None:
            return self.saved_steps
        plain = self.forecast.without_error
        forecasts = {"posterior predictive": plain.without_guard}
        if plain.guard is not None:
            forecasts[WITH_GUARD] = plain
        earlier = list(forecasts.items())[: -1 if self.forecast.errors is None else None]
        return steps_table({name: IBNR(forecast, self.seed) for name, forecast in earlier})

    @property
    def steps(self) -> pd.DataFrame:
        """The IBNR after each step from the posterior to the answer."""
        # Format 2 corrected its blend, and did not keep the steps.
        steps = all_steps(
            self.earlier_steps, self.ibnr(), known="correction" not in self.provenance
        )
        if self.forecast.errors is None and self.forecast.guard is not None:
            return steps.rename({steps.index[-1]: WITH_GUARD})
        return steps

    @property
    def effects(self) -> pd.DataFrame:
        """The features' effects, by part and term, as the logarithms of factors."""
        return effects_table(self.snapshot.features, self.parameters)

    def member(self, name: str) -> Self:
        """Return a member as a fit of its own, without the model's error."""
        if "correction" in self.provenance:
            raise InputError("This fit was saved without its members' draws. Fit it again.")
        check_choice("The member", name, self._member_names or [self.model.label])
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
        """Return the IBNR count; with `horizon_days`, only that reported within so many days."""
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
        """Return the posterior, sampler statistics, data, predictive draws and log-likelihood.

        The container is that of the installed ArviZ: an `InferenceData` or a `DataTree`.
        """
        return container(self.with_real_chains.groups())

    @property
    def with_real_chains(self) -> "Fit":
        """A mixture of format 3 interleaves its members' draws, so its heaviest member serves."""
        if not self.member_fits:
            return self
        return self.member_fits[self.members.set_index("member")["weight"].idxmax()]

    def groups(self) -> dict[str, Any]:
        """Return the datasets that ArviZ and a saved fit hold."""
        draws = {
            "posterior": self.parameters,
            "sample_stats": self.statistics,
            "log_prior": self.log_priors,
        }
        dimensions = model_for(self.model).dimensions
        return arviz_groups(draws, dimensions, self.ibnr(), self.log_densities)

    def describe(self, horizon_days: int | None) -> View:
        return fit_view(self, horizon_days)

    def to_bytes(self, horizon_days: int | None = None) -> bytes:
        return to_netcdf(groups_of(self), horizon_days)

    def check_triangle(self) -> pd.DataFrame:
        """Return a posterior predictive check of each known cell, by origin period and lag."""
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
        """Return how the expected IBNR moves when the priors or the likelihood is power-scaled.

        The means are at the powers 0.8 and 1.25, and hold where `pareto_k` is under 0.7. ArviZ
        counts a `sensitivity` above 0.05 as notable.
        """
        return sensitivity_of("expected_ibnr", self.parameters, self.log_priors)
