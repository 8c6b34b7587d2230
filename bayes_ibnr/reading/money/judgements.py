"""Reading what an actuary states: judgements, and the correlations between lines."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.money import ACTIONS, Judgement
from bayes_ibnr.reading.cells.numbers import labels, numbers_in
from bayes_ibnr.reading.tables.table import Source, read_table
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.limits import MAX_JUDGEMENTS

_NUMBERS = ("development", "value", "sd")
_RANGES = {"loss_ratio": (0, 10), "tail_factor": (1, 100), "pattern": (0, 2)}


def read_judgements(source: Source) -> tuple[Judgement, ...]:
    table = read_table(source, (), named=("action",))
    names = {name.strip().lower(): name for name in table.names if labels(table.frame[name]).any()}
    for name in names:
        check_choice(f"A column of {table.name}", name, Judgement._fields)
    texts = {field: labels(table.frame[name]) for field, name in names.items()}
    numbers = {field: numbers_in(table, names[field])[0] for field in _NUMBERS if field in names}
    judgements = []
    for place, line in enumerate(table.frame.index):
        row = {field: cells[place] for field, cells in texts.items() if cells[place]}
        row |= {field: float(cells[place]) for field, cells in numbers.items() if field in row}
        if row:
            row["action"] = "_".join(str(row.get("action", "")).lower().replace("-", " ").split())
            judgements.append(_checked(Judgement(**row), f"Line {line} of {table.name}"))
    if len(judgements) > MAX_JUDGEMENTS:
        raise InputError(
            f"{table.name} has over {MAX_JUDGEMENTS} judgements. Keep those that matter."
        )
    return tuple(judgements)


def _checked(judgement: Judgement, place: str) -> Judgement:
    action = judgement.action
    check_choice(f"{place}: the action", action, ACTIONS)
    needed, optional = ACTIONS[action]
    for field in ("origin", *_NUMBERS):
        value = getattr(judgement, field)
        if value is None and field in needed:
            raise InputError(f"{place}: {action} needs a {field}. Fill it in.")
        if value is not None and field not in (*needed, *optional):
            raise InputError(f"{place}: {action} has no use for a {field}. Leave it empty.")
        if field in _NUMBERS and value is not None and not 0 <= value < np.inf:
            raise InputError(f"{place}: the {field} must be a number of at least 0. Mend it.")
    if action == "exclude" and judgement.origin is None and judgement.development is None:
        raise InputError(f"{place}: exclude needs an origin, a development or both.")
    low, high = _RANGES.get(action, (0, np.inf))
    if judgement.value is not None and not low <= judgement.value <= high:
        raise InputError(
            f"{place}: the value of {action} must be from {low} to {high}. Write 65% as 0.65, or "
            "with its percent sign."
        )
    return judgement


def read_correlations(source: Source) -> pd.DataFrame:
    table = read_table(source, ())
    first, *names = [name for name in table.names if labels(table.frame[name]).any()]
    columns = {name: numbers_in(table, name)[0] for name in names}
    return pd.DataFrame(columns, labels(table.frame[first])).drop("", errors="ignore")
