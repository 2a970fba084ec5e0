"""One pull: its id, its place in a batch, its answers and its life."""
