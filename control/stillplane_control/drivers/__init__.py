"""The real devices."""
