"""The HTTP source: routes, their guards and the server. Import it late, since FastAPI is slow to load."""
