"""What every layer shares: errors, settings, water and the measured quantities."""
