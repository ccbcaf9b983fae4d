"""The coolest safe supply on the learned AGM. docs/advice.md gives the method."""
