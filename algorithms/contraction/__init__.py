"""From the layer of a network to its boundary, and the boundary's response."""
