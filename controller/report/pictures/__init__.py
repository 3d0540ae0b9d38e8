"""Pictures of patterns, skies and runs."""
