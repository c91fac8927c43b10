"""From a fit to a reserve: scenarios, risk measures, discounting and the one-year view."""
