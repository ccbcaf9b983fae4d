"""Parts in which somebody else's model takes the place of some or all of ours."""
