"""A grid of settings times seeds, which can be interrupted and resumed."""
