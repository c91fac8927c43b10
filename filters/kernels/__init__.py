"""The compiled inner loops. A kernel imports only from this package, whose sources key the compile cache."""
