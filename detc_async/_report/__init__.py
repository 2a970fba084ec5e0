"""What an experiment shows: its status, the verdict in words, and the HTML page."""
