"""Getting off the pads and back onto them, by a construction that needs no search."""
