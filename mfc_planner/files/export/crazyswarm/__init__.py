"""Piecewise polynomials for a Crazyflie: the fit, its repair, and the files."""
