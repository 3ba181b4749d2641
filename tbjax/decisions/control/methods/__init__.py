"""The optimisers, and the refinement of the mesh that they run on."""
