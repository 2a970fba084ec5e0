"""What an experiment shows: intervals, the verdict, plots and the HTML page."""
