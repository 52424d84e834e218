"""Frames in, motion model out."""
