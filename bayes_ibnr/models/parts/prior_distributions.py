"""Priors that are given as NumPyro distributions.

Each is kept as text, such as "HalfNormal(scale=0.2)", which a model file and a saved fit can hold.
The text is parsed and never run.
"""

import ast
import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_ibnr.support.errors import InputError

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# The sample sites that each prior's distribution stands at.
SITES = {
    "rate": ("log_rate",),
    "tail": ("log_tail",),
    "delay": ("delay_log_means",),
    "noise": ("noise",),
    "state_gap": ("state_gaps",),
    "surge": ("state_gaps",),
    "level": ("level_sd",),
    "trend": ("trend_sd",),
    "steady_growth": ("steady_growth",),
    "seasonality": ("season_sd",),
    "weekday": ("weekday_sd", "report_weekday_sd"),
    "covariate": ("covariates",),
    "drift": ("early_drift_sd",),
    "stretch": ("late_drift_sd",),
    "shock": ("shock_sd",),
    "backlog": ("backlog_sd",),
    "overdispersion": ("overdispersion",),
    "pace": ("pace_sd",),
    "holiday": ("holiday",),
    "change": ("change", "early_change"),
    "state_delay": ("state_delay",),
}
_SAMPLED_AS_LOGARITHMS = ("rate", "tail", "delay")
_SIGNED = ("steady_growth", "covariate", "holiday", "change", "state_delay")
_POSITIVE = {*SITES.keys() - _SIGNED} | {
    site for name in SITES.keys() - {*_SIGNED, *_SAMPLED_AS_LOGARITHMS} for site in SITES[name]
}


@dataclass(frozen=True)
class WithPriors:
    """A NumPyro function in which some sites have other distributions."""

    function: Callable[[Any, Any], Any]
    texts: tuple[tuple[str, str], ...]

    def __call__(self, inputs: object, structure: Hashable) -> object:
        from numpyro import distributions, primitives

        by_site: dict[str, Distribution] = {}
        for name, text in self.texts:
            prior = _parse(ast.parse(text, mode="eval").body)
            if name in _SAMPLED_AS_LOGARITHMS:
                logarithm = distributions.transforms.ExpTransform().inv
                prior = distributions.TransformedDistribution(prior, logarithm)
            by_site |= dict.fromkeys(SITES.get(name, (name,)), prior)

        class Replace(primitives.Messenger):
            def process_message(self, site: dict[str, Any]) -> None:
                if site["type"] == "sample" and site["name"] in by_site and not site["is_observed"]:
                    usual = site["fn"]
                    site["fn"] = (
                        by_site[site["name"]].expand(usual.shape()).to_event(usual.event_dim)
                    )
                    site["infer"] = (
                        {"role": "scale"} if site["infer"].get("role") == "scale" else {}
                    )

        return Replace(self.function)(inputs, structure)


def with_priors(
    function: Callable[[Any, Any], Any], priors: Mapping[str, object]
) -> Callable[[Any, Any], Any]:
    texts = tuple((name, prior) for name, prior in priors.items() if isinstance(prior, str))
    return WithPriors(function, texts) if texts else function


def checked_distribution(name: str, value: object) -> str:
    try:
        text = value if isinstance(value, str) else _spelled(value)
        prior = _parse(ast.parse(text.strip(), mode="eval").body)
        usable = prior.shape() == () and not prior.is_discrete
    except (AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(
            f"The prior {name} must be a number, or a NumPyro distribution made from numbers, such "
            f'as "HalfNormal(0.2)"; got {value!r} ({error}).'
        ) from None
    if not usable:
        raise InputError(f"The prior {name} must be continuous, and of one number; got {text}.")
    if name in _POSITIVE and not getattr(prior.support, "lower_bound", -1) >= 0:
        raise InputError(f"{name} is positive, but {text} is not. Try HalfNormal or LogNormal.")
    if name in _SAMPLED_AS_LOGARITHMS and not prior.support(np.array([1e-30, 1e30])).all():
        raise InputError(f"The prior {name} must allow every positive value, as LogNormal does.")
    return _spelled(prior)


def _spelled(value: object) -> str:
    if not hasattr(value, "log_prob"):
        return repr(np.asarray(value, float).tolist())
    names = inspect.signature(type(value).__init__).parameters.keys() - {"self", "validate_args"}
    arguments = ", ".join(f"{name}={_spelled(getattr(value, name))}" for name in sorted(names))
    return f"{type(value).__name__}({arguments})"


def _parse(node: ast.expr) -> "Distribution":
    from numpyro import distributions

    def argument(node: ast.expr) -> object:
        return _parse(node) if isinstance(node, ast.Call) else float(ast.literal_eval(node))

    name = ast.unparse(node.func).removeprefix("dist.") if isinstance(node, ast.Call) else ""
    if not isinstance(node, ast.Call) or name not in distributions.__all__ or not name[0].isupper():
        raise ValueError("NumPyro has no such distribution")
    named = {str(item.arg): argument(item.value) for item in node.keywords}
    return getattr(distributions, name)(*map(argument, node.args), **named)
