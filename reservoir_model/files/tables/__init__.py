"""File formats of tables. Each gives a grid of cells, which `system.tables` interprets."""
