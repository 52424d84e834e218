"""Reports: one self-contained HTML file for each command."""
