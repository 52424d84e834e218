"""Depth from the wall of a vessel."""
