"""Sizes beyond which input is refused at once. All are well above real use."""

from bayes_ibnr.support.errors import InputError

MAX_ROWS = 50_000_000
MAX_FILE_BYTES = 2**30  # unpacked; ten million claims with a dozen columns take about this much
MAX_COUNT = 10**12
MAX_PERIODS = 20_000
MAX_STATES = 24
MAX_COMPONENTS = 30
MAX_DRAWS = 100_000
MAX_CHAINS = 64
MAX_STORED_VALUES = 200_000_000  # draws times the values of each
MAX_SEGMENTS = 500
MAX_FEATURES = 12
MAX_FORMULA_LENGTH = 1000
MAX_CATEGORIES = 50  # the values of a feature that is not pooled
MAX_PROFILES = 20_000  # combinations of the features' values
MAX_JUDGEMENTS = 100
MAX_REPLICATIONS = 100_000
MAX_BATCH = 256  # books that are fitted together
MAX_HORIZON_DAYS = 36_525
MAX_SEED = 2**32 - 1
MAX_PMF_LENGTH = 2**27
FIRST_YEAR = 1900
LAST_YEAR = 2199


def check_size(draws: int, values: int) -> None:
    if draws * values > MAX_STORED_VALUES:
        raise InputError(
            f"{draws:,} draws of {values:,} values each are too many to hold. Choose at most "
            f"{MAX_STORED_VALUES // values:,} draws, or a longer period."
        )
