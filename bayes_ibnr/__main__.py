"""`python -m bayes_ibnr` is the `bayes-ibnr` command."""

from bayes_ibnr.cli.main import start

if __name__ == "__main__":
    raise SystemExit(start())
