"""Pooling the result folders of several studies."""
