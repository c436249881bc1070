"""The checks of the audit, by what they examine."""
