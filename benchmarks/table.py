"""Rows of the side-by-side table."""

from dataclasses import dataclass

HEADER = "| Job | Measured | Figure | Target | Met |\n|---|---|---|---|---|"


def digits(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def duration(seconds):
    unit, name = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "µs")
    return f"{digits(seconds / unit)} {name}"


def megabytes(n_bytes):
    return f"{digits(n_bytes / 1e6)} MB"


@dataclass(frozen=True)
class Row:
    job: str
    measured: str
    figure: float | None = None  # None if it could not be measured
    at_least: float | None = None
    at_most: float | None = None
    unit: str = " times"
    lower_bound: bool = False

    def __str__(self):
        target, met = "none", None
        if self.at_least is not None:
            target = f"at least {self.at_least:g}{self.unit}"
            met = self.figure is not None and self.figure >= self.at_least
        elif self.at_most is not None:
            target = f"at most {self.at_most:g}{self.unit}"
            met = self.figure is not None and self.figure <= self.at_most
        if self.figure is None:
            figure, verdict = "", "skipped"
        else:
            figure = "over " * self.lower_bound + digits(self.figure) + self.unit
            verdict = {True: "yes", False: "**no**", None: ""}[met]
        return f"| {self.job} | {self.measured} | {figure} | {target} | {verdict} |"
