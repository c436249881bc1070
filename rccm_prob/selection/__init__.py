"""Choosing the penalties and the number of clusters."""
