"""Smooth curves from streams in one pass, with confidence intervals and bands."""

from fsgd._inference.interval import Interval

__all__ = ["Interval"]
