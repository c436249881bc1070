"""The model's hierarchy as objects with a log-density, a mean and sampling."""
