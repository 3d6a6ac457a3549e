"""What users ask of a fit: tests, intervals, profiles and the bootstrap."""
