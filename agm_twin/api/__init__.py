"""One Python function per command. Import them from `agm_twin`."""
