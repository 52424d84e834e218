"""A PI piezo controller, such as the one that drives a PIFOC, through pipython."""
