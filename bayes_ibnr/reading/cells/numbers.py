"""Single cells: what counts as missing, and numbers in any common spelling."""

import functools
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.spelling import CURRENCY_SIGNS, clean, is_missing
from bayes_ibnr.data.table import Table
from bayes_ibnr.support.errors import InputError

_CURRENCY = re.compile(f"[{CURRENCY_SIGNS}]|[A-Z]{{3}}")
_ORNAMENT = re.compile(
    rf"[\s'\u2019{CURRENCY_SIGNS}%]|^[A-Z]{{3}}(?=[\s\d-])|(?<=[\s\d])[A-Z]{{3}}$"
)


class Percentage(float):
    """A workbook's number that is shown with a percent sign. 3% has the value 0.03."""


def is_percentage(value: object) -> bool:
    return isinstance(value, Percentage) or (isinstance(value, str) and "%" in value)


def distinct(column: pd.Series) -> tuple[Int[np.ndarray, " rows"], list[Any]]:
    """Return each row's place in a list of the distinct values, whose last entry is None."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, values = pd.factorize(column)
    return np.where(codes < 0, len(values), codes.astype(np.int32)), [*values.tolist(), None]


def labels(column: pd.Series, missing: str = "") -> np.ndarray:
    """Return a column as trimmed text. A workbook's 17.0 and a CSV's 17 are the same label."""
    codes, values = distinct(column)
    whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
    text = ["" if value is None else clean(value) for value in whole]
    return np.array([missing if item in ("", "-") else item for item in text], object)[codes]


def parse_numbers(
    column: pd.Series,
    decimal: str | None = None,
    likely_decimal: str | None = ".",
    fallback_decimal: str | None = None,
) -> tuple[Float[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """Return the numbers of a column indexed by line, NaN where none; and which are blank."""
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(numbers), numbers, np.nan), np.isnan(numbers)
    if pd.api.types.is_datetime64_any_dtype(column):
        return np.full(len(column), np.nan), column.isna().to_numpy()
    codes, values = distinct(column)
    texts = [_bare(value) if isinstance(value, str) else None for value in values]
    decimal = decimal or _settle_decimal(column, codes, texts, likely_decimal, fallback_decimal)
    numbers = np.array([_number(v, text, decimal) for v, text in zip(values, texts, strict=True)])
    return numbers[codes], np.array([is_missing(value) for value in values])[codes]


def _bare(value: str) -> str:
    if value.isascii() and value.replace(".", "").isdigit():  # Most cells need no more.
        return value
    text = _ORNAMENT.sub("", unicodedata.normalize("NFKC", clean(value))).replace("\u2212", "-")
    negative = re.fullmatch(r"\((.+)\)|(.+)-", text)
    return "-" + (negative[1] or negative[2]) if negative else text


def _spelled_with(text: str, decimal: str) -> bool:
    return bool(_spelling(decimal).fullmatch(text))


@functools.cache
def _spelling(decimal: str) -> re.Pattern[str]:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return re.compile(rf"[+-]?(?=.*\d){whole}(?:{point}\d*)?(?:[eE][+-]?\d+)?")


def _settle_decimal(
    column: pd.Series,
    codes: np.ndarray,
    texts: list[str | None],
    likely: str | None,
    fallback: str | None,
) -> str:
    first: dict[str, int] = {}
    for code, text in enumerate(texts):
        if text and ("." in text or "," in text):
            first.setdefault("".join(mark for mark in ".," if _spelled_with(text, mark)), code)
    marks = [mark for mark in ".," if mark in first]
    if len(marks) == 1:
        return marks[0]
    if not marks and ".," not in first:
        return "."
    if fallback:
        return fallback
    if not marks and likely and likely in str(texts[first[".,"]]):
        return likely
    code = first[marks[-1] if marks else ".,"]
    raise InputError(
        f"In column {column.name!r}, {texts[code]!r} on line "
        f"{column.index[np.argmax(codes == code)]} leaves open whether the decimal mark is a "
        "point or a comma. Pass --decimal point or --decimal comma (decimal= in Python)."
    )


def _number(value: Any, text: str | None, decimal: str) -> float:
    scale = 1
    if text is not None:
        if not _spelled_with(text, decimal):
            return np.nan
        scale = 100 if "%" in value else 1
        value = text.replace("," if decimal == "." else ".", "").replace(",", ".")
    try:
        number = float(value) / scale
    except (TypeError, ValueError):
        return np.nan
    return number if np.isfinite(number) else np.nan


def numbers_in(
    table: Table, name: str
) -> tuple[Float[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """Return a column's numbers, NaN where there is none; and which cells are blank."""
    marks = table.decimal, table.likely_decimal, table.fallback_decimal
    return parse_numbers(table.frame[name], *marks)


def amounts_in(
    table: Table, name: str
) -> tuple[Float[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
    """Return what `numbers_in` does, for a column whose cells will be added up."""
    numbers, blank = numbers_in(table, name)
    check_one_currency(table.frame[name][np.isfinite(numbers)])
    return numbers, blank


def check_one_currency(cells: pd.Series) -> None:
    """Refuse numbers that are written with the signs or codes of different currencies."""
    if pd.api.types.is_numeric_dtype(cells):
        return
    signed = filter(_CURRENCY.search, map(str, cells.tolist()))
    found = sorted({" ".join(_CURRENCY.findall(text)) for text in signed})
    if len(found) > 1:
        raise InputError(
            f"The amounts are written in both {found[0]} and {found[1]}, which cannot be added. "
            "Convert them to one currency, and write them alike."
        )
