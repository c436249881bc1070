"""The steps of the Gibbs sampler."""
