"""Geofences as ground stations and GIS tools save them."""
