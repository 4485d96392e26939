"""Studies: one campaign of adaptive sampling on a user's own simulator."""
