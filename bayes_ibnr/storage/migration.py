"""From the arrays and the record of an older format to those of the present one."""

import json
import re

import numpy as np

from bayes_ibnr.models.settings import Model
from bayes_ibnr.storage.writing import Record

_RETIRED_PRIORS = (
    *("jump", "run_off", "steady_probability", "run_off_probability", "change_probability"),
    *("relative_error", "relative_error_alone"),
)
# The arrays of format 1 had a prefix. These had another name after it, too.
_FORMAT_1_PREFIXES = "snapshot", "forecast", "development"
_FORMAT_1_ARRAYS = {
    "snapshot_edges": "period_edges",
    "snapshot_occurred": "cell_occurred",
    "snapshot_reported": "cell_reported",
    "snapshot_counts": "cell_count",
    "forecast_states": "state_chances",
    "forecast_order": "draw_order",
    **{f"forecast_{name}": f"exact_{name}" for name in ("chain", "shapes", "scales")},
    **{f"development_{name}": f"delay_{name}" for name in ("weights", "shapes", "scales")},
    "development_edges": "row_edges",
    "development_origins": "row_origins",
    "development_recent": "row_in_window",
    "development_lags": "lag_edges",
    "development_loadings": "drift_loadings",
    "development_speed": "state_speed",
}
_FORMAT_1_DATES = {
    "valuation": "valuation_day",
    "observed_from": "reports_from_day",
    "observed_until": "reports_before_day",
    "anchor": "grid_anchor_day",
}


def migrated(arrays: dict[str, np.ndarray], version: int) -> tuple[dict[str, np.ndarray], Record]:
    """Return a group's arrays, and the record that it holds."""
    record = json.loads(arrays["record"].tobytes())
    if version == 1:
        arrays, record = _from_format_1(arrays, record)
    if "held_periods" in arrays:  # Up to format 3, all draws shared one value.
        arrays["held_periods"] = np.atleast_2d(arrays["held_periods"])
    # Format 2 corrected a blend and scaled segments. The draws hold both, so they are only noted.
    if correction := record.get("diagnostics", {}).get("correction"):
        record["provenance"]["correction"] = correction
    if record.get("scaling", 1) != 1:
        record["provenance"]["scaling"] = record["scaling"]
    return arrays, record


def model_of(settings: Record) -> Model:
    """The provenance keeps the values of any priors that the models no longer have."""
    priors = {n: v for n, v in settings.get("priors", {}).items() if n not in _RETIRED_PRIORS}
    settings = settings | {"priors": priors}
    return Model(**settings)


def _from_format_1(old: dict[str, np.ndarray], record: Record) -> tuple[Record, Record]:
    prefix = f"^({'|'.join(_FORMAT_1_PREFIXES)})_"
    arrays = {_FORMAT_1_ARRAYS.get(name, re.sub(prefix, "", name)): old[name] for name in old}
    arrays["set_aside_line"], arrays["set_aside_reason"] = old["set_aside"].T
    record["rows_used"] = record["used"]
    if "by" in record:
        return arrays, record | {"segments": record["names"]}
    # The window is the one value that a forecast needs and that had no checksum.
    if "window" in arrays and arrays["window"] != arrays["row_origins"][-1] + 1:
        raise ValueError("the window does not match the rows")
    return arrays, record | {
        "dates": {_FORMAT_1_DATES.get(name, name): v for name, v in record["snapshot"].items()},
        **{f"{name}_grid": grid for name, grid in record["resolutions"].items()},
        "covariates": record["provenance"]["covariates"],
        "tail_factor": record["model"].get("tail_factor"),
    }
