"""Reading a matrix of correlations, whose first column and header name the lines."""

import pandas as pd

from bayes_ibnr.reading.cells.numbers import labels, numbers_in
from bayes_ibnr.reading.tables.table import Source, read_table


def read_correlations(source: Source) -> pd.DataFrame:
    table = read_table(source, ())
    first, *names = [name for name in table.names if labels(table.frame[name]).any()]
    columns = {name: numbers_in(table, name)[0] for name in names}
    return pd.DataFrame(columns, labels(table.frame[first])).drop("", errors="ignore")
