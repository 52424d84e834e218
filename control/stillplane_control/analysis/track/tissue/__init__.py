"""Depth in any tissue, against a reference stack."""
