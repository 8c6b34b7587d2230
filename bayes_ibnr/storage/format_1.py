"""The reader of format 1. It is frozen: the names in quotes are the format's, and never change."""

import io
import json
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import Resolution
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.workflow.fit import FitRecord, SegmentedRecord

Arrays: TypeAlias = dict[str, np.ndarray]


def read(content: bytes) -> tuple[FitRecord | SegmentedRecord, int | None]:
    import xarray

    # A file that is still open when Python exits crashes HDF5.
    with xarray.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        tree.load()
    groups = {
        node.path.strip("/"): {name: values.to_numpy() for name, values in node.data_vars.items()}
        for node in tree.subtree
    }
    horizon = int(tree.attrs["horizon_days"]) or None
    record = json.loads(groups["bayes_ibnr"]["record"].tobytes())
    if "by" not in record:
        return _fit(groups, ""), horizon
    total = SegmentedRecord(
        by=record["by"],
        segments={name: _fit(groups, f"bayes_ibnr_{i}/") for i, name in enumerate(record["names"])},
        failures=record["failures"],
        correlation=record["correlation"],
        reported=record["reported"],
        seed=record["seed"],
        provenance=record["provenance"],
        rows=_rows(record, groups["bayes_ibnr"]),
        notes=tuple(record["notes"]),
    )
    return total, horizon


def _rows(record: dict[str, Any], arrays: Arrays) -> Rows:
    lines, codes = arrays["set_aside"].T
    reasons = np.array(record["reasons"], object)[codes]
    return Rows(record["used"], pd.DataFrame({"line": lines, "reason": reasons}))


def _fit(groups: dict[str, Arrays], prefix: str) -> FitRecord:
    arrays = groups[f"{prefix}bayes_ibnr"]
    record = json.loads(arrays["record"].tobytes())
    model, verdict = Model(**record["model"]), record["diagnostics"]
    replicated = groups[f"{prefix}posterior_predictive"]["reported"]
    forecast = Forecast(
        development=_development(record, arrays),
        intensity=arrays["forecast_intensity"],
        mean_intensity=arrays["forecast_mean_intensity"],
        concentration=arrays["forecast_concentration"],
        states=arrays["forecast_states"],
        residuals=arrays["forecast_residuals"],
        replicated=replicated.reshape(-1, replicated.shape[-1]),
        longest_delay=record["longest_delay"],
        tail_factor=model.tail_factor,
        order=arrays.get("forecast_order"),
        chain=arrays.get("forecast_chain"),
        shapes=arrays.get("forecast_shapes"),
        scales=arrays.get("forecast_scales"),
    )
    figures = ("r_hat", "ess_bulk", "ess_tail", "divergences", "log_likelihood", "quantities")
    return FitRecord(
        model=model,
        method=record["method"],
        seed=record["seed"],
        rows=_rows(record, arrays),
        diagnostics=Diagnostics(*(verdict[name] for name in ("converged", "message", *figures))),
        parameters=groups[f"{prefix}posterior"],
        search=pd.DataFrame(record["search"]),
        provenance=record["provenance"],
        notes=tuple(record["notes"]),
        statistics=groups.get(f"{prefix}sample_stats", {}),
        forecast=forecast,
    )


def _development(record: dict[str, Any], arrays: Arrays) -> FixedDevelopment | MovingDevelopment:
    scalars, covariates = record["snapshot"], record["provenance"]["covariates"]
    occurrence, report = (
        Resolution(grid["unit"], grid["phase"], grid["label"])
        for grid in map(record["resolutions"].get, ("occurrence", "report"))
    )
    snapshot = Snapshot(
        valuation=scalars["valuation"],
        period=scalars["period"],
        occurrence=occurrence,
        report=report,
        observed_from=scalars["observed_from"],
        observed_until=scalars["observed_until"],
        anchor=scalars["anchor"],
        edges=arrays["snapshot_edges"],
        exposure=arrays["snapshot_exposure"],
        occurred=arrays["snapshot_occurred"],
        reported=arrays["snapshot_reported"],
        counts=arrays["snapshot_counts"],
        covariates={name: arrays[f"covariate_{i}"] for i, name in enumerate(covariates)},
    )
    if record["development"] == "fixed":
        return FixedDevelopment(
            snapshot,
            edges=arrays["development_edges"],
            weights=arrays["development_weights"],
            shapes=arrays["development_shapes"],
            scales=arrays["development_scales"],
        )
    # The window is the one value that a forecast needs and that had no checksum.
    if arrays["development_window"] != arrays["development_origins"][-1] + 1:
        raise ValueError("the window does not match the rows")
    return MovingDevelopment(
        snapshot,
        edges=arrays["development_edges"],
        window=arrays["development_window"],
        origins=arrays["development_origins"],
        recent=arrays["development_recent"],
        lags=arrays["development_lags"],
        loadings=arrays["development_loadings"],
        hazard=arrays["development_hazard"],
        drift=arrays["development_drift"],
        speed=arrays["development_speed"],
        activity=arrays["development_activity"],
    )
