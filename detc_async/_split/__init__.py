"""A test inside a web app: `SplitTest`, and the thread that serves it."""
