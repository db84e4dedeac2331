"""A whole model as a tree of values. Saving, pickling and copying all go through here."""

from typing import Any, NamedTuple

from fsgd._engines.protocol import Engine
from fsgd._engines.settings import Settings
from fsgd._storage import migrations
from fsgd._storage.common import FEATURES
from fsgd._storage.file import VERSION
from fsgd._storage.schemas import ARGUMENTS, ENGINES

_MODELS = {record.cls: name for name, record in ARGUMENTS.items()}


class Parts(NamedTuple):
    settings: Settings
    engine: Engine | None
    target_name: str


def pack(parts: Parts) -> dict[str, Any]:
    """The tree shares the engine's arrays."""
    settings, engine, target_name = parts
    model = _MODELS[type(settings)]
    name = None if engine is None else getattr(engine, "stored_as", engine.name)
    return {
        "model": model,
        "arguments": ARGUMENTS[model].pack(settings),
        "target": target_name,
        "features": None if engine is None else FEATURES.pack(engine.schema),
        "engine": name,
        "state": None if name is None else ENGINES[name].pack(engine),
    }


def unpack(version: int, tree: Any) -> Parts:
    """The parts share nothing with the tree."""
    if version > VERSION:
        raise ValueError(
            f"The model has format version {version}, and this fsgd reads up to {VERSION}. "
            "Upgrade fsgd to open it."
        )
    if version == 1:
        tree = migrations.from_version_1(tree)
    settings, engine = ARGUMENTS[tree["model"]].unpack(tree["arguments"], {}), None
    if tree["engine"] is not None:
        schema = FEATURES.unpack(tree["features"], {})
        whole = {"settings": settings, "kernel": settings.kernel, "schema": schema}
        engine = ENGINES[tree["engine"]].unpack(tree["state"], whole)
    return Parts(settings, engine, str(tree["target"]))
