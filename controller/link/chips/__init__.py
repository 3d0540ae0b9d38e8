"""Beamformer chips that are reached through their makers' own servers."""
