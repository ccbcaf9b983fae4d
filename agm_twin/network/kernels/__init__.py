"""The compiled inner loops of hydraulics and heat transport."""
