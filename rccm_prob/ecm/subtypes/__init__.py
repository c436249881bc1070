"""Whether clusters are groups or slices of a continuum, and how sure memberships can be."""
