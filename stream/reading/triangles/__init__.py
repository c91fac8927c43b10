"""From a table's records to the cells of a triangle."""
