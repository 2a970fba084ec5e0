"""Label Studio: each pull becomes a task, and annotations become rewards."""
