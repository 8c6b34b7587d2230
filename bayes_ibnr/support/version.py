"""The package version, which the build reads too."""

__version__ = "0.1.0"


def versions() -> dict[str, str]:
    """The versions on which a result depends."""
    import platform
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("jax", "numpyro", "numpy", "scipy", "arviz")}
    return {"bayes_ibnr": __version__, "python": platform.python_version(), **libraries}
