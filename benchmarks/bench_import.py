"""Start-up, in a fresh interpreter."""


def timeraw_import_fsgd():
    return "import fsgd"


def timeraw_import_numpy_and_scipy():
    """The floor under `import fsgd`."""
    return "import numpy, scipy.linalg, scipy.special"
