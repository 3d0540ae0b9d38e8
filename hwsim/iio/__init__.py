"""A virtual board of ADAR1000 beamformers, as its own server shows it."""
