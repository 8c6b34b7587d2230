"""Whether a claim is open or closed, in the words and codes that claims systems use."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data.spelling import is_missing
from bayes_ibnr.reading.cells.numbers import distinct

BLANK, OPEN, CLOSED, UNKNOWN = range(4)

_LETTERS = {"o": OPEN, "op": OPEN, "r": OPEN, "ro": OPEN, "c": CLOSED, "cl": CLOSED, "rc": CLOSED}
_OPEN = re.compile(
    r"(re ?)?open(ed)?\b|pending|outstanding|active|unsettled|on ?going|in (review|progress|suit)"
    r"|(in )?litigation|under (review|investigation)|(non|not) (settled|closed|finali[sz]ed)"
)
_CLOSED = re.compile(
    r"(re ?)?closed?\b|settled?\b|final(i[sz]ed)?$|paid( in full)?$|approved? in full|den(y|ied)"
    r"|declined|rejected|repudiated|withdrawn|cancell?ed|void|nil$|no further action"
    r"|(cwp|cnp|cwop)$"
)


def statuses(column: pd.Series) -> Int[np.ndarray, " rows"]:
    codes, values = distinct(column)
    return np.array([_status(value) for value in values])[codes]


def _status(value: object) -> int:
    if is_missing(value):
        return BLANK
    words = " ".join(re.findall(r"[a-z0-9]+", str(value).lower()))
    if _OPEN.match(words):
        return OPEN
    if _CLOSED.match(words):
        return UNKNOWN if "open" in words else CLOSED
    return _LETTERS.get(words, UNKNOWN)
