"""Judge a saved or fresh result: checks, plots and the report."""
