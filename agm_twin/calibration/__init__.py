"""Pipes and sensors fitted to meters, and what stands out among them."""
