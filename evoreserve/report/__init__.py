"""The HTML report, and the daemon's live pages. Both come from the same templates."""
