"""What the cells engine stores. The field names here are the file format."""

from fsgd._engines.cells import bins, evidence, noise, prior, sketch, table, tuning
from fsgd._engines.cells.engine import Cells
from fsgd._engines.joint.anchor import Anchor
from fsgd._engines.joint.axis import Axis
from fsgd._engines.joint.engine import Joint
from fsgd._engines.joint.evidence import Evidence
from fsgd._engines.joint.layout import Layout
from fsgd._engines.joint.lottery import Lottery
from fsgd._engines.joint.noise import Noise
from fsgd._engines.joint.part import Part
from fsgd._engines.joint.pattern import Pattern
from fsgd._engines.joint.ruler import Ruler
from fsgd._engines.joint.tables import Tables
from fsgd._engines.joint.tuning import Tuning
from fsgd._engines.joint.working import WorkingEvidence
from fsgd._engines.summing.sample import Sample
from fsgd._engines.summing.totals import Totals
from fsgd._storage.common import DRAWS, FADING, GROUPS, ROWS
from fsgd._storage.records import Each, Record

_EVIDENCE = "n_rows y_range tame y_power weight_power takes_wild"
_WARP = Record(prior.Warp, "knot width gain")


def _engine(kind: type, evidence: Record, tuning: Record) -> Record:
    sample = Record(Sample, "lots first_lot share", rows=ROWS)
    totals = Record(
        Totals, "periods extent", shared="schema", evidence=evidence, sample=sample, groups=GROUPS
    )
    fields = "findings warned n_checked"
    return Record(kind, fields, shared="settings", draws=DRAWS, totals=totals, tuning=tuning)


_TABLE = Record(table.Table, "most cells tags count shift distinct")
ONE_FEATURE = _engine(
    Cells,
    Record(
        evidence.Evidence,
        _EVIDENCE,
        fading=FADING,
        aside=ROWS,
        table=_TABLE,
        by_group=_TABLE,
        sketch=Record(sketch.Sketch, "level points n_pooled buckets", gradients=_TABLE),
    ),
    Record(
        tuning.Tuning,
        "n_rows y_centre y_unit reach possible_own possible_rough design_effect unresolved guess",
        axis=Record(bins.Axis, "centre scale edges n_bins"),
        noise=Record(noise.Noise, "places variances mean_weight survey scatter excess known"),
        prior=Record(prior.Prior, "order smooth smooth_rate rough rough_rate own", warp=_WARP),
    ),
)

_RULERS = Each(Record(Ruler, "origins step shift"))
_TABLES = Record(
    Tables,
    "n_levels sums whole origin count n_buckets is_wide",
    layout=Record(Layout, "is_category terms paired"),
    fine=_RULERS,
    coarse=_RULERS,
)
_AXES = Each(Record(Axis, "centre scale low high periodic ties fill", warp=_WARP), tuple)
_TUNING = Record(
    Tuning,
    "n_rows weight_effect design_effect detail unresolved variance y_power",
    parts=Each(Record(Part, "term numbers sizes logs order own trust", axes=_AXES)),
    noise=Record(
        Noise, "mean_weight survey scatter", pattern=Record(Pattern, "features values factors")
    ),
    anchor=Record(Anchor, "level boxes extent low high"),
)


def _several(kind: type, **more: Record) -> Record:
    lottery = Record(Lottery, "lots counts", rows=ROWS)
    parts = {"fading": FADING, "aside": ROWS, "table": _TABLES, "lottery": lottery} | more
    return _engine(Joint, Record(kind, f"{_EVIDENCE} periodic", "settings", **parts), _TUNING)


SEVERAL_FEATURES = _several(Evidence)
WORKING_ROWS = _several(WorkingEvidence, held=ROWS, margins=_TABLES, pilot=_TUNING)
