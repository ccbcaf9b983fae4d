"""Fitting the aggregate model to measurements."""
