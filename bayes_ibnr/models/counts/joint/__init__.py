"""The joint model: the whole likelihood (5.2) of the 2019 paper."""
