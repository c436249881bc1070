"""The graphical lasso, and the covariance lasso that is built on it."""
