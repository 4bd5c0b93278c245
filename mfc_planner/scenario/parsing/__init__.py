"""From bytes to checked values with their lines. It knows nothing of what the keys mean."""
