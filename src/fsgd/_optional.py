"""Imports of the libraries that come as extras."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"This needs {library}, which could not be imported ({error}). "
            f"Install fsgd with its '{extra}' extra: fsgd[{extra}]."
        ) from error
