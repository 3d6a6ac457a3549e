"""The steps of `read_data`: a file to rows of cells, the rows to a table, cells to values."""
