"""The one definition of the configuration."""
