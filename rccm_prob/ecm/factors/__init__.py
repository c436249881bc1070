"""The upper level of the model: covariates' effects, factors, and clusters among the scores."""
