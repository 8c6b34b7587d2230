"""The models by name. This is the one place that a new model is entered in."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from bayes_ibnr.models.base import CountModel
from bayes_ibnr.models.counts.blend.model import BlendModel
from bayes_ibnr.models.counts.custom import CustomModel
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.models.counts.joint.model import JointModel
from bayes_ibnr.models.counts.joint.paper import PaperModel
from bayes_ibnr.models.settings import FOR_ANY_DATA, Model, read_model
from bayes_ibnr.models.triangle.model import TriangleModel
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.files import PathLike

ModelLike: TypeAlias = Model | PathLike | Callable[..., object]

MODELS: dict[str, CountModel] = {
    "paper": PaperModel(),
    "joint": JointModel(),
    "dynamic": DynamicModel(),
    "blend": BlendModel(),
    "custom": CustomModel(),
}
METHODS = ("nuts", "laplace", "em", "bootstrap")
_NAMED = [name for name in MODELS if name != "custom"]


def model_for(settings: Model) -> CountModel:
    if settings.name not in MODELS:
        raise InputError("The triangle model is for a triangle of amounts. Choose another.")
    return MODELS[settings.name]


def choose_model(
    model: ModelLike | None, method: str | None, for_triangle: bool = False
) -> tuple[Model, str]:
    """Resolve a name, a file, a function or a `Model`, and the method that goes with it."""
    if for_triangle:
        method = method or TriangleModel.methods[0]
        check_choice("The method for a triangle of amounts", method, TriangleModel.methods)
        settings = _settings_of("blend" if model is None else model)
        if settings.name not in (*FOR_ANY_DATA, "triangle"):
            raise InputError(f"The {settings.name} model is for counts. Leave the model out.")
        return replace(settings, name="triangle"), method
    if method is not None:
        check_choice("The method", method, METHODS)
    settings = _settings_of(
        ("joint" if method in ("em", "bootstrap") else "blend") if model is None else model
    )
    allowed = model_for(settings).methods
    if method is not None and method not in allowed:
        raise InputError(
            f"The {settings.label} model is fitted by {' or '.join(allowed)}, not by {method}. "
            "Leave the method out, or choose the joint model, which takes them all."
        )
    return settings, method or allowed[0]


def counterpart(settings: Model, method: str) -> Model:
    """Return the model itself if this method fits it, and otherwise the joint model."""
    if method in model_for(settings).methods:
        return settings
    return Model("joint", tail_factor=settings.tail_factor)


def _settings_of(model: object) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, str) and model in _NAMED:
        return Model(model)
    if callable(model):
        return Model("custom", function=model)
    if isinstance(model, str | os.PathLike) and Path(model).is_file():
        return (
            Model("custom", function=model)
            if Path(model).suffix == ".py"
            else read_model(Path(model))
        )
    raise InputError(
        f"The model must be {', '.join(_NAMED)}, a TOML or Python file, or a NumPyro function; "
        f"got {model!r}."
    )
