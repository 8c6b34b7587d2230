"""Refusing options that the chosen job would ignore. Only the standard library is imported."""

from argparse import Namespace

from bayes_ibnr.support.errors import InputError

_FILES = ("exposure", "covariates", "payments", "yield_curve")
_OF_A_COUNT_MODEL = ("period", "start", "reports_from", "change_points", "exposure", "features")


def refuse(options: Namespace, subject: str, *names: str) -> None:
    for name in names:
        if name in options.typed:
            raise InputError(f"{subject} has no use for --{name.replace('_', '-')}. Leave it out.")


def refuse_orphans(options: Namespace) -> None:
    """Those that can be told before any file is read."""
    for file in _FILES:
        if file not in options.typed:
            details = sorted(name for name in options.typed if name.startswith(f"{file}_"))
            refuse(options, f"Without --{file.replace('_', '-')}, the command", *details)
    if options.command in ("check", "report"):
        refuse(options, f"`{options.command}` draws nothing, so it", "seed")
    if getattr(options, "method", None) == "em":
        refuse(options, "EM", "chains")


def refuse_unused(options: Namespace, data: object) -> None:
    """`data` are the claims or the triangle of amounts that were read."""
    if not hasattr(data, "whole"):
        refuse(options, "A file of claims", "counts")
        if options.command != "reserve":
            refuse(options, f"On individual claims, `{options.command}`", "amount")
        return
    refuse(options, "A triangle of amounts", *_OF_A_COUNT_MODEL, "covariates", "report", "lag")
