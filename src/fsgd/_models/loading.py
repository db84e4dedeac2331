"""Opening a saved model."""

import os
from typing import Any

import numpy as np

from fsgd._engines.options import StreamSettings
from fsgd._models.functional import FunctionalSGD
from fsgd._models.regressor import StreamRegressor
from fsgd._storage import file as model_file
from fsgd._storage import tree


def load(path: model_file.PathLike) -> Any:
    """Open a model that `save` wrote, in this or any earlier release.

    Returns
    -------
    StreamRegressor or FunctionalSGD

    Raises
    ------
    ValueError
        If the file is damaged, or not a model.
    """
    try:
        settings, learnt, name = tree.unpack(*model_file.read(path))
        kind = StreamRegressor if isinstance(settings, StreamSettings) else FunctionalSGD
        model = kind._from_parts(settings, learnt, name)
        if learnt is not None:
            # The parts must work together, and that is better found out now.
            _, deviations = learnt.evaluate(np.array(learnt.extent), None, True, 1)
            if deviations.shape != (2, settings.n_replicas) or learnt.n_rows < 1:
                raise model_file.BadFileError("it is corrupt: its parts do not fit together")
    except (OSError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, TypeError) and not isinstance(path, str | os.PathLike):
            raise
        known = isinstance(error, model_file.BadFileError)
        reason = error if known else f"it is corrupt ({error!r})"
        raise ValueError(f"Cannot load {os.fspath(path)!r}: {reason}.") from error
    return model
