"""The one path from units to results."""
