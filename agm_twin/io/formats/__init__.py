"""Other tools' files. Each module knows one format and converts its units and times once."""
