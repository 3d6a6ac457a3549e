"""Formulas: from text to terms, and from terms and raw columns to a matrix."""
