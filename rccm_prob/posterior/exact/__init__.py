"""The exact Gibbs sampler, for fits without factors, covariates or repeated scans."""
