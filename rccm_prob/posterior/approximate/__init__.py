"""The approximate posterior: a bootstrap of the labels, and normal draws of the matrices."""
