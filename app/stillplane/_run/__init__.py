"""One run of the controller: conduct it, watch it, score it and save it."""
