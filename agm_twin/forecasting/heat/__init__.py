"""The online forecast of the heat load. docs/heat.md gives the method."""
