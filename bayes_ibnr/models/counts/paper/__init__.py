"""The two steps of the 2019 paper, as published."""
