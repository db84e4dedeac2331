"""Repeat the paper's experiments, print the tables and draw the figures."""

import argparse
import sys
from pathlib import Path

from studies.paper.design import FULL, QUICK
from studies.paper.run import PARTS, measure, report

parser = argparse.ArgumentParser(prog="python -m studies.paper", description=__doc__)
parser.add_argument("--quick", action="store_true", help="few runs, in about a minute")
parser.add_argument(
    "--only",
    nargs="*",
    choices=PARTS,
    default=list(PARTS),
    metavar="PART",
    help=f"run these parts and reuse the others' saved records: {', '.join(PARTS)}",
)
parser.add_argument("--resume", action="store_true", help="skip the parts that have records")
parser.add_argument("--figures", type=Path, help="a folder (default: beside the records)")
options = parser.parse_args()

folder = Path(__file__).parent / "results" / ("quick" if options.quick else "full")
measure(options.only, QUICK if options.quick else FULL, folder, options.resume)
print(report(folder, options.figures or folder), end="")
print(f"Records: {folder}\nFigures: {options.figures or folder}", file=sys.stderr)
