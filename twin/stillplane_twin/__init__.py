"""The digital twin: a simulated rig that knows the truth. Private to Stillplane."""
