"""The aggregate model in both its forms: what it is, its file, and how pipes give it."""
