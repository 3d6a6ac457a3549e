"""From files, frames and formulas to one validated, immutable design."""
