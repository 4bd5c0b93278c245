"""Maps in the formats of other tools: Nav2, OctoMap, point clouds and meshes."""
