"""The sampler's side of the exchange with the followers."""
