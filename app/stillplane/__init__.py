"""Stillplane holds a microscope's focal plane still in tissue that breathes."""
