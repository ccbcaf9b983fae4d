"""The controller interface, the built-in controllers and the KPIs that judge them."""
