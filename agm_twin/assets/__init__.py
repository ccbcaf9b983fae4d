"""What is attached to the network: buildings, plants, tanks, sensors, the power grid."""
