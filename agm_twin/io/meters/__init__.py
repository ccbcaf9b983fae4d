"""Meter exports, read through a mapping into a series."""
