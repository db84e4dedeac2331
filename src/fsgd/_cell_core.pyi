import numpy as np
from numpy.typing import NDArray

from fsgd._types import Floats, Indices, Keys

NARROW_CELL: int
WIDE_CELL: int

def add_to_cells(
    cells: Floats,
    tags: Keys | None,
    count: int,
    shift: int,
    x: Floats,
    y: Floats,
    y_scale: float,
    weights: Floats | None,
    fades: Floats | None,
    row_tags: Keys | None,
) -> tuple[int, int]: ...
def sort_keys(group: Indices, y: Floats, centre: float, row_bits: int, group_bits: int) -> Keys: ...
def mid_ranks(group: Indices, y: Floats, weight: Floats) -> Floats: ...
def pool_runs(group: Indices, band: Floats, points: Floats) -> Floats: ...
def find_cells(cells: Floats, shift: int, x: Floats) -> Indices: ...
def tidy_cells(
    cells: Floats,
    tags: Keys | None,
    n_sorted: int,
    count: int,
    shift: int,
    most: int,
    repeats: bool,
) -> tuple[int, int]: ...
def join_cells(
    cells: Floats, edges: Floats | None, centre: float, x_scale: float, y_centre: float
) -> Floats: ...
def likelihoods(order: int, knots: Floats, y: Floats, priors: Floats) -> Floats: ...

class Smoother:
    def __init__(self, order: int, knots: Floats, prior: Floats) -> None: ...
    def precisions(self) -> Floats: ...
    def smooth(
        self,
        y: Floats,
        normals: NDArray[np.float32] | None = None,
        keys: Indices | None = None,
        sizes: Floats | None = None,
    ) -> tuple[Floats, Floats, Floats]: ...
    def read(
        self,
        states: Floats,
        warped: Floats,
        places: Floats,
        reach: float,
        with_smooth: bool,
        slope: bool,
    ) -> tuple[Floats, Indices, Floats]: ...

def origins_of(x: Floats, step: int, shift: int) -> Floats: ...
def locate(
    x: Floats, step: int, shift: int, origins: Floats, scales: Floats
) -> tuple[NDArray[np.int32], Floats]: ...
def add_moments(
    table: Floats, cells: list[NDArray[np.int32]], offsets: list[Floats], weights: Floats
) -> None: ...
def continue_waves(waves: Floats, cosine: Floats) -> None: ...
def stir(hashes: Keys, values: Floats) -> None: ...
def add_slices(into: Floats, sums: Floats, places: Indices) -> None: ...
