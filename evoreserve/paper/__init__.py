"""Our figures beside those that Avanzi, Taylor, Vu and Wong print."""
