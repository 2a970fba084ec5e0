"""What a study is, and how that may be amended. Nothing here writes."""
