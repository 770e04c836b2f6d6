"""From a chunk's calls to units, and from their results to rows."""
