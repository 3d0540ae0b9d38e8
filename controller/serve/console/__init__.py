"""The live page: `beamsteer console`, and `--watch`. docs/architecture.md has its threads."""
