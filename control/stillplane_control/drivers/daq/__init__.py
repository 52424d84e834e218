"""The focus, the laser, the sensor and the pan on an NI card."""
