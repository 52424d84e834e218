"""Motion model in, focus path out."""
