"""Plots. One with a single panel takes and returns `ax`; one with several, `fig`."""
