"""What was measured of a bank: at one frequency and temperature, between several, and on disk."""
