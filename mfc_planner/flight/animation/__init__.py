"""Formations that move: a curve through their frames, and the manoeuvre that flies it."""
