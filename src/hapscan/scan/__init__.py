"""Planning chunks, fitting them and merging their results."""
