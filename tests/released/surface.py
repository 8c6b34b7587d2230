"""What a program can see of the package. `surface.json` is this, taken from commit f32e293 and
cut down to the names that its manual shows.
"""

import argparse
import inspect

import bayes_ibnr as bi
from bayes_ibnr.cli.arguments import build_parser

# Dictionaries whose keys come from the data and not from the interface.
KEYED_BY_DATA = {"set_aside", "failures", "segments", "totals"}


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in found
        if not item.name.startswith("_")
    ]


def members(thing):
    """Each public attribute, with its parameters if it is a method."""
    kind = thing if isinstance(thing, type) else type(thing)
    return {
        name: parameters(method) if inspect.isroutine(method := getattr(kind, name, None)) else []
        for name in dir(thing)
        if not name.startswith("_")
    }


def names():
    found = {}
    for prefix, module in {
        "": bi,
        "parts": bi.parts,
        "plots": bi.plots,
        "theory": bi.theory,
    }.items():
        for name in module.__all__:
            thing, label = getattr(module, name), f"{prefix}.{name}".lstrip(".")
            # Users get these two from functions, and never make them.
            made = callable(thing) and name not in ("Fit", "Claims")
            found[label] = parameters(thing) if made else []
            if isinstance(thing, type) and name not in ("InputError", "PascalHMMDistribution"):
                found |= {f"{label}.{key}": value for key, value in members(thing).items()}
    return found


def flags():
    actions = build_parser()._actions
    (commands,) = (a.choices for a in actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {
            "takes_value": action.nargs != 0,
            "default": action.default,
            "required": action.required,
            "choices": list(action.choices or []),
        }
        for name, command in commands.items()
        for action in command._actions
        for flag in action.option_strings or [action.metavar]
    }


def keys(value, prefix=""):
    """The path of every key in a JSON object."""
    if isinstance(value, list):
        return {path for item in value for path in keys(item, prefix)}
    if not isinstance(value, dict):
        return set()
    if prefix.rstrip("/").rpartition("/")[2] in KEYED_BY_DATA:
        return keys(list(value.values()), f"{prefix}*/")
    below = (keys(item, f"{prefix}{key}/") for key, item in value.items())
    return {prefix + key for key in value}.union(*below)


def result(thing, folder):
    """The attributes, JSON keys, files and columns of a result."""
    found = {"members": members(thing)}
    if hasattr(thing, "write"):
        found["keys"] = sorted(keys(thing.to_dict()))
        found["files"] = {
            path.name: path.read_text().partition("\n")[0].split(",")
            if path.suffix == ".csv"
            else []
            for path in thing.write(folder)
        }
    return found
