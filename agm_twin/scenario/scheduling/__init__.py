"""The files of a dispatch scenario, read and checked."""
