"""Time a study, compilation included, beside a warm loop over `fit` on the same books."""

import resource
import time

import pandas as pd
from common import options, show

import bayes_ibnr as bi
from bayes_ibnr.support.process import use_compilation_cache

MODEL = bi.Model("joint", states=3)
SIMULATOR = {"periods": 104, "claims_per_period": 100}


def loop(seeds, methods):
    started = time.perf_counter()
    for seed in seeds:
        book = bi.simulate(**SIMULATOR, seed=seed)
        for method in methods:
            given = {"model": MODEL, "method": method, "draws": 1000, "progress": False}
            bi.fit(book.claims, valuation_date=book.valuation_date, **given).ibnr()
    return time.perf_counter() - started


def main():
    given = options(__doc__, books=200, looped=20, methods="em,laplace", batches="1")
    use_compilation_cache(None)
    methods, rows = given.methods.split(","), {}
    loop(range(given.looped), methods)
    # A loop's time is in proportion to its books, so it is run on the first ones only.
    warm = loop(range(given.looped), methods) * given.books / given.looped
    for batch in map(int, given.batches.split(",")):
        started = time.perf_counter()
        study = bi.study(
            SIMULATOR, replications=given.books, methods=methods, model=MODEL, batch=batch
        )
        seconds = time.perf_counter() - started
        largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
        rows[batch] = {"s": seconds, "loop s": warm, "ratio": seconds / warm, "worker GB": largest}
        show(f"Batches of {batch}", study.table[["bias", "inside_90", "crps", "failed"]])
    show("By the size of a batch", pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    main()
