"""Saving results to one versioned file, and loading them without running code from it."""
