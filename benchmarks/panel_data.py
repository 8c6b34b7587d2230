"""The backtest panel: each file's valuation dates, horizon and two chain-ladder grains."""

import pandas as pd

PANEL = {
    "tsa.csv.gz": (pd.date_range("2011-12-31", "2014-12-31", freq="QE"), 365, (28, 91)),
    "marine.csv": (pd.date_range("2003-12-31", "2005-03-31", freq="QE"), 365, (28, 91)),
    "dengue.csv": (pd.date_range("1994-01-02", periods=14, freq="66W-SUN"), 112, (7, 28)),
    "mpox.csv": (pd.date_range("2022-07-29", "2022-09-16", freq="W-FRI"), 28, (1, 7)),
    "splice_claims.csv": (pd.date_range("2003-12-31", "2009-12-31", freq="YE"), 365, (28, 91)),
}
