"""The result's schema, saving and loading."""
