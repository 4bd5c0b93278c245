"""The world as it is sensed: `map` and `obstacle_cloud`, each as one obstacle."""
