"""From what meters read to rows that a model can trust."""
