"""From a sample of rows to scales, a kernel, a noise model and a pilot fit."""
