"""Measure a rig's delays, and see on the twin how much a timing error costs."""
