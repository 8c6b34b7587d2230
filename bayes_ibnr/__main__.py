"""`python -m bayes_ibnr` is the `bayes-ibnr` command."""

from bayes_ibnr.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
