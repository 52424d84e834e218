"""The controller, which runs unchanged on the twin and the rig. Private to Stillplane."""
