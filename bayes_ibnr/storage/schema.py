"""The schema of formats 2 to 4: each stored name, the attribute that it holds, and its dimensions.

The stored names are the format and never change. When an attribute is renamed, only the middle
column follows it. Later formats only add names and axes, so one reader serves all.
"""

from typing import NamedTuple


class Stored(NamedTuple):
    name: str
    attribute: str
    dimensions: str = ""


def table(*rows: tuple[str, ...]) -> list[Stored]:
    return [Stored(*row) for row in rows]


# Arrays, in the group `bayes_ibnr`. Those of an absent part are left out.
SNAPSHOT = table(
    ("period_edges", "edges", "period_edge"),
    ("exposure", "exposure", "period"),
    ("cell_occurred", "occurred", "cell"),
    ("cell_reported", "reported", "cell"),
    ("cell_count", "counts", "cell"),
)
FORECAST = table(
    ("intensity", "intensity", "draw row"),
    ("mean_intensity", "mean_intensity", "law row"),
    ("concentration", "concentration", "noise_law noise_row"),
    ("state_chances", "states", "row state"),
    ("residuals", "residuals", "row"),
    ("draw_order", "order", "kept_draw"),
    ("exact_chain", "chain", "row later_state state"),
    ("exact_shapes", "shapes", "row state"),
    ("exact_scales", "scales", "row"),
    ("tail_masses", "tail_masses", "draw one"),
    ("model_errors", "errors", "draw one"),
)
FIXED_DELAY = table(
    ("row_edges", "edges", "row_edge"),
    ("delay_weights", "weights", "law component"),
    ("delay_shapes", "shapes", "component"),
    ("delay_scales", "scales", "law component"),
)
MOVING_DELAY = table(
    ("row_edges", "edges", "row_edge"),
    ("window", "window", ""),
    ("row_origins", "origins", "row"),
    ("row_in_window", "recent", "row"),
    ("lag_edges", "lags", "lag_bin"),
    ("drift_loadings", "loadings", "drift_kind lag_bin"),
    ("hazard", "hazard", "draw lag_bin"),
    ("drift", "drift", "draw drift_kind row"),
    ("state_speed", "speed", "draw row"),
    ("activity", "activity", "draw time"),
    ("held", "held", "draw row"),
    ("held_periods", "held_periods", "held_law one"),
    ("event_shares", "event_shares", "draw row"),
    ("event_hazard", "event_hazard", "draw one"),
    ("event_leads", "event_leads", "row"),
    ("yet_to_occur", "yet_to_occur", ""),
)
GUARD = table(
    ("guard_weight", "weight", ""),
    ("guard_taken", "taken", "draw"),
    ("guard_ages", "ages", "row"),
    ("guard_reach", "reach", "row"),
    ("guard_ultimates", "ultimates", "draw row"),
    ("guard_left", "left", "draw guard_lag"),
    ("guard_dispersion", "dispersion", "draw guard_lag"),
    ("guard_timing", "timing", "guard_lag guard_period"),
)
FEATURES = table(
    ("feature_occurred", "occurred", "feature_cell"),
    ("feature_reported", "reported", "feature_cell"),
    ("feature_count", "counts", "feature_cell"),
    ("feature_levels", "levels", "term feature_cell"),
)
COMPOSITION = table(
    ("profile_levels", "profiles", "term profile"),
    ("profile_offsets", "offsets", "profile block"),
    ("row_blocks", "row_blocks", "row"),
    ("level_delays", "level_delays", "draw level"),
    ("level_rates", "level_rates", "draw level block"),
    ("class_shares", "class_shares", "draw speed_class block"),
)

# Keys of the JSON in the array `record`.
DATES = table(
    ("valuation_day", "valuation"),
    ("period", "period"),
    ("reports_from_day", "observed_from"),
    ("reports_before_day", "observed_until"),
    ("grid_anchor_day", "anchor"),
)
RESOLUTION = table(("unit", "unit"), ("phase", "phase"), ("label", "label"))
TERM = table(*((name, name) for name in ("name", "kind", "parts", "levels", "means", "cuts", "sd")))
FRAMES = table(("search", "search"), ("track_record", "track_record"))
RUN = table(("method", "method"), ("seed", "seed"), ("provenance", "provenance"))
DIAGNOSTICS = table(
    ("converged", "converged"),
    ("message", "message"),
    ("r_hat", "r_hat"),
    ("ess_bulk", "ess_bulk"),
    ("ess_tail", "ess_tail"),
    ("divergences", "divergences"),
    ("log_likelihood", "log_likelihood"),
    ("quantities", "quantities"),
    ("attempts", "attempts"),
    ("approximation", "approximation"),
)
TOTAL = table(
    ("by", "by"),
    ("failures", "failures"),
    ("correlation", "correlation"),
    ("valuation_date", "valuation_date"),
    ("reported", "reported"),
    ("seed", "seed"),
    ("provenance", "provenance"),
)


# A reserve.
RESERVE = table(
    ("valuation_day", "valuation"),
    ("terms", "terms"),
    ("provenance", "provenance"),
    ("method_text", "method_text"),
    ("open_claims", "open_claims"),
    ("claim_types", "claim_types"),
)
RESERVE_FRAMES = table(
    ("history", "history"),
    ("baselines", "baselines"),
    ("steps", "earlier_steps"),
    ("residuals", "residuals"),
    ("judgements", "judgements"),
    ("claims", "claims"),
    ("triangle", "triangle"),
    ("judgement_effects", "judgement_effects"),
)
FLOWS = table(
    ("origin_days", "origins", "origin"),
    ("cut_days", "cuts", "cut"),
    ("signals", "signals", "draw signal"),
)
FLOW_LABELS = table(("origin_labels", "origin_labels"), ("step_labels", "step_labels"))
PAYMENT_COUNT = table(
    ("mean", "mean"), ("variance", "variance"), ("mean_squared_error", "mean_squared_error")
)
