"""Which ROI each column is, and what is known of it."""
