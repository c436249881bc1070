"""The Gibbs sampler, predictive replicates and the hand-over to ArviZ."""
