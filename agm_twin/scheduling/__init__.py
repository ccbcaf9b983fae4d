"""Economic dispatch of heat and power, with heating networks as storage."""
