"""The commands of a close: withdraw, judge, sign and log."""
