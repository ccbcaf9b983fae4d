"""The physical network: graph, hydraulics, and heat transport by the node method."""
