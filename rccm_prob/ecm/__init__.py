"""The two estimators, their starts, and the multi-start search."""
