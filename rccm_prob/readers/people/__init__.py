"""Whose each scan is, and what is known of them."""
