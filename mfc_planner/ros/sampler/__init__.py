"""The sampler node, and what only it uses."""
