"""The audience of a rating page: raters, who each rate a set of samples."""
