"""Which engine serves a `StreamRegressor`."""

from fsgd._engines.cells.engine import Cells
from fsgd._engines.joint.engine import Joint
from fsgd._engines.joint.layout import Layout, TooLargeError
from fsgd._engines.options import DEFAULT_RANK, StreamSettings
from fsgd._engines.protocol import TunedEngine
from fsgd._engines.sgd.stream import Stream
from fsgd._input.schema import Schema


def engine_for(settings: StreamSettings, schema: Schema, grouped: bool) -> type[TunedEngine]:
    automatic = settings.engine == "auto"
    # Only SGD has a basis to cap, so whoever caps it is asking for SGD.
    if (
        settings.engine == "sgd"
        or settings.kernel is not None
        or (automatic and settings.max_rank < DEFAULT_RANK)
    ):
        return Stream
    if schema.width == 1:
        return Cells
    layout = Layout.of(settings, schema)
    if layout is not None and layout.has_room([*map(len, schema.levels)], grouped):
        return Joint
    if automatic:
        return Stream
    if layout is None:
        raise ValueError(
            "The cells engine takes up to 64 features, and terms of up to five, of which two may "
            "be numeric. Use additive=True, with interactions if need be, or engine='auto'."
        )
    raise TooLargeError
