"""The case view: a small filter of how case reserves turn into payments and later case reserves."""
