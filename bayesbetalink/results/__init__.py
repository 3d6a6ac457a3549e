"""What fitting and sampling return. Each method is a docstring and a call."""
