"""Tables and labelled arrays computed from a fit."""
