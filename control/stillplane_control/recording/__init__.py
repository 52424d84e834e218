"""Reading and writing frames, tables and run records."""
