"""Networks: edges by evidence at a false discovery rate, or the entries that a lasso left."""
