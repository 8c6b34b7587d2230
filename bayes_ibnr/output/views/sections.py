"""Passages that every kind of result shares."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.table import in_words
from bayes_ibnr.output.blocks import Block, Text, facts, titled
from bayes_ibnr.predict.distribution import Distribution


def heading(words: str) -> Text:
    return Text(words, "heading")


def answer(subject: str, result: Distribution, unit: str = "") -> Text:
    low, high, extreme = result.quantile([0.05, 0.95, 0.995])
    # Amounts are rounded to the third digit of their standard deviation.
    digits = min(2 - int(np.log10(max(result.std, 1))), 0)
    low, high, extreme = np.round([low, high, extreme], digits)
    mean = f"{result.mean:,.1f}" if abs(result.mean) < 20 else f"{round(result.mean, digits):,.0f}"
    return Text(
        f"{subject}: {mean}{unit}, with a 90% interval of {low:,.0f} to {high:,.0f}. "
        f"The 99.5% quantile is {extreme:,.0f}.",
        "answer",
    )


def monte_carlo_error(result: Distribution) -> Text:
    error = result.quantile_error(0.995)
    return Text(f"The 99.5% quantile has a Monte Carlo error of {error:,.0f}.")


def data_verdict(rows: Rows, provenance: dict[str, Any]) -> Text:
    """A fit that the first release stored does not know its columns."""
    reasons = "; ".join(f"{count:,} {why}" for why, count in rows.to_dict()["set_aside"].items())
    rest = f" Set aside: {reasons}." if reasons else " None was set aside."
    how = in_words(provenance["shape"], provenance["columns"]) if "columns" in provenance else ""
    if unused := unused_columns(provenance):
        how += f" These columns were not used: {', '.join(map(repr, unused))}."
    return Text(
        f"{how} Of {rows.read:,} rows read, {rows.used:,} were used.{rest}".strip(), "technical"
    )


def unused_columns(provenance: dict[str, Any]) -> list[str]:
    """Return the unused columns of a list of claims. A triangle's are named in a warning."""
    used = [*provenance.get("columns", {}).values(), provenance.get("by") or ""]
    parts = re.split(r"C?[+|()~;`]", "+".join([*used, provenance.get("features") or ""]))
    taken = {name.strip().lower() for name in (*used, *parts)}
    return [name for name in provenance.get("all_columns", ()) if name.lower() not in taken]


def reconciliation(rows: Rows, label: str = "rows") -> pd.DataFrame:
    set_aside = {f"Set aside: {why}": count for why, count in rows.to_dict()["set_aside"].items()}
    counts = {"Used": rows.used, **set_aside, "Read": rows.read}
    return pd.DataFrame({label: list(counts), "count": list(counts.values())})


def reproduction(provenance: dict[str, Any], **more: Any) -> list[Block]:
    items = {**more, **provenance}
    items.pop("priors", None)  # they are among the assumptions
    items.pop("all_columns", None)
    shown = {name: text for name, value in items.items() if (text := _in_words(value))}
    return [heading("To reproduce this run"), facts(shown)]


def _in_words(value: Any) -> str:
    """Return a setting without Python's punctuation. One that is not set is empty."""
    if isinstance(value, dict):
        parts = ((name, _in_words(item), isinstance(item, dict)) for name, item in value.items())
        return ", ".join(
            f"{name} ({text})" if nested else f"{name} = {text}"
            for name, text, nested in parts
            if text
        )
    if isinstance(value, list | tuple):
        return ", ".join(map(_in_words, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value)


def reading_summary(provenance: dict[str, Any]) -> dict[str, Any]:
    read = {name: provenance.get(name) for name in ("shape", "columns", "undated_claims")}
    return read | {"unused_columns": unused_columns(provenance)}


def one_year_blocks(change: Distribution, whole: Distribution) -> tuple[dict[str, Any], Text]:
    low, high, extreme = change.quantile([0.05, 0.95, 0.995])
    return {"one_year": change.to_dict()}, Text(
        f"Over the next year the expected ultimate will change by between {low:+,.0f} and "
        f"{high:+,.0f}, nine times in ten, and by more than {extreme:+,.0f} once in 200. The "
        f"standard deviation of that change is {change.std:,.0f}, against {whole.std:,.0f} until "
        "all is known."
    )


def risk_blocks(whole: Distribution, confidence: float) -> tuple[dict[str, Any], Text]:
    margin = whole.risk_adjustment(confidence)
    return {"risk_adjustment": {"confidence": confidence, "amount": margin}}, Text(
        f"The risk adjustment at a confidence of {100 * confidence:g}% is {margin:,.0f}, on the "
        f"same basis as the answer. With it, the total is {whole.mean + margin:,.0f}."
    )


def settings_of(provenance: dict[str, Any], **more: Any) -> pd.DataFrame:
    """Return a row for each setting, with those that are nested named by their path."""
    rows: list[tuple[str, Any]] = []

    def add(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, item in value.items():
                add(f"{name}: {key}" if name else key, item)
        elif value is not None and _in_words(value):
            rows.append((name, value if type(value) in (int, float) else _in_words(value)))

    add("", {**more, **provenance})
    return pd.DataFrame(rows, columns=["setting", "value"], dtype=object)


def exhibit_table(exhibit: pd.DataFrame, basis: str = "") -> pd.DataFrame:
    return titled(f"By origin{basis}", exhibit)
