"""The steps of `read_data`: bytes to a grid of cells, the grid to a table, cells to values."""
