"""Figures. Each draws a frame that users can also get, and none changes matplotlib's settings."""
