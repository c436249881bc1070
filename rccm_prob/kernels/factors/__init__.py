"""The hot loop of the mixture of factor scores."""
