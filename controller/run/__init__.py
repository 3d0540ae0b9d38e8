"""The loop that plays dwells."""
