"""Networks from plain tables and GIS layers, through a mapping that can be drafted."""
