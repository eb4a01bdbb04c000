"""Checks on the model itself, as opposed to checks on the sampling."""
