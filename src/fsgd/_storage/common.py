"""The stored schemas that several engines share."""

from fsgd._engines.fading import Fading
from fsgd._engines.groups import Groups
from fsgd._input.rows import Rows
from fsgd._input.schema import Schema
from fsgd._numerics.draws import Draws
from fsgd._storage.records import Record

FEATURES = Record(Schema, "names kinds levels aliases zones local groups_by_text")
DRAWS = Record(Draws, "seed n_replicas distribution")
ROWS = Record(Rows, "X y weights keys multipliers clock")
FADING = Record(Fading, "latest origin total squares last")
GROUPS = Record(Groups, "keys n_ungrouped newest")
