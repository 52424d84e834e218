"""Sources of frames. Each runs from opening to closing; `start` and `stop` only gate delivery."""
