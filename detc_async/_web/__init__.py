"""`detc serve`: the study link, the HTTP API and the live page."""
