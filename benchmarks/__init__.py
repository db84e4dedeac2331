"""The asv suite (`bench_*.py`) and the side-by-side table (`python -m benchmarks.compare`)."""

import sys
from pathlib import Path

# asv imports this folder on its own, and the data comes from `studies` beside it.
if (_root := str(Path(__file__).resolve().parents[1])) not in sys.path:
    sys.path.append(_root)
