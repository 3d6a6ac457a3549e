"""Many responses on one design: the input, the blocks of fits, and questions across them."""
