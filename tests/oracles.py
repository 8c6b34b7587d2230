"""Independent answers, by brute force, and simulated squares whose future is known."""

import itertools
import re

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.custom import ModelInputs

PATTERN = np.array([0.3, 0.28, 0.17, 0.1, 0.06, 0.04, 0.025, 0.015, 0.007, 0.003])


def assert_near(prediction, truth, sds, widest):
    """The truth is within so many sds of the mean. A wide answer must not pass by its width."""
    assert abs(prediction.mean - truth) < sds * prediction.std
    assert prediction.std < widest * abs(truth)


def assert_covers(prediction, truth, level, widest):
    """The central interval holds the truth, and is at most `widest` times as wide as that."""
    low, high = prediction.quantile([(1 - level) / 2, (1 + level) / 2])
    assert low < truth < high
    assert high - low < widest * abs(truth)


def random_chain(seed, periods=5, states=3, zeros=False):
    rng = np.random.default_rng(seed)
    transition = rng.dirichlet(np.ones(states), states)
    initial = rng.dirichlet(np.ones(states))
    if zeros:
        transition = np.triu(transition) / np.triu(transition).sum(1, keepdims=True)
        initial = np.eye(states)[0]
    return initial, transition, rng.normal(size=(periods, states))


def all_paths(initial, transition, log_emissions):
    """Every path of states, and the log of its joint probability with the data."""
    periods, states = np.shape(log_emissions)
    paths = np.array(list(itertools.product(range(states), repeat=periods)))
    with np.errstate(divide="ignore"):
        moves = np.log(np.asarray(transition)[paths[:, :-1], paths[:, 1:]]).sum(1)
        first = np.log(np.asarray(initial)[paths[:, 0]])
    return paths, first + moves + np.asarray(log_emissions)[np.arange(periods), paths].sum(1)


def enumerated_likelihood(*chain):
    return special.logsumexp(all_paths(*chain)[1])


def pascal(shapes, scale):
    return stats.nbinom(shapes, 1 / (1 + np.asarray(scale)))


def emissions_of(hmm, counts, multipliers):
    scales = np.asarray(multipliers)[:, None] * hmm.scale
    return pascal(hmm.shapes, scales).logpmf(np.asarray(counts)[:, None])


def finite_differences(function, point, step=1e-6):
    point = np.asarray(point, float)
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    return np.reshape(slopes, point.shape)


def assert_mean(samples, expected, errors=4.5):
    """Within so many standard errors, along the first axis."""
    samples = np.asarray(samples, float)
    allowed = errors * samples.std(0) / np.sqrt(len(samples)) + 1e-12
    assert (np.abs(samples.mean(0) - expected) <= allowed).all(), (samples.mean(0), expected)


def for_cuda(program, *arguments):
    exporting = jax.export.export(getattr(program, "jitted", program), platforms=["cuda"])
    return exporting(*arguments).mlir_module()


def host_calls(program, *arguments):
    """Export a program for CUDA, and list its operations that would go back to the host."""
    module = for_cuda(program, *arguments)
    # Only operations count: the module's source locations quote the names of functions.
    return re.findall(
        r"custom_call @\w*callback\w*|stablehlo\.(?:send|recv|infeed|outfeed)", module
    )


def known_book(claims, **options):
    """What a user's model is given: the joint model's `data`, and its `priors`."""
    claims = bi.read_claims(claims)
    snapshot = known_snapshot(claims, check_options(claims, **options))[1]
    return ModelInputs(Problem(snapshot, bi.Model("joint")))


def square(seed=0, claims=400):
    rng = np.random.default_rng(seed)
    premium = np.linspace(1, 1.5, 10)
    paid = rng.gamma(2 * rng.poisson(claims * np.outer(premium, PATTERN)) + 1e-9, 50).cumsum(1)
    incurred = paid + (paid[:, -1:] - paid) * rng.lognormal(-0.2, 0.1, paid.shape)
    index = pd.MultiIndex.from_product(
        [range(2011, 2021), range(12, 121, 12)], names=["origin", "development"]
    )
    columns = {
        "paid": paid.ravel(),
        "incurred": incurred.ravel(),
        "premium": 5e4 * premium.repeat(10),
    }
    return pd.DataFrame(columns, index).reset_index()


def known(frame, year=2020):
    return frame[frame["origin"] + frame["development"] // 12 - 1 <= year]


def to_come(frame):
    return sum(
        sign * own.groupby("origin")["paid"].last().sum()
        for sign, own in ((1, frame), (-1, known(frame)))
    )


SQUARE = square()
