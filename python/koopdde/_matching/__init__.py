"""Users' frames and named trajectories, matched by name and step to a model, as arrays."""
