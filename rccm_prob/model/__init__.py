"""The parameters and prior that ECM, prediction and the sampler share."""
