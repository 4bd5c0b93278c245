"""The ways in which vehicles take their setpoints."""
