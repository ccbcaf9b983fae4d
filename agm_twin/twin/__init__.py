"""The coupled models as parts that step in time, with or without mosaik."""
