"""The rccm-prob command."""
