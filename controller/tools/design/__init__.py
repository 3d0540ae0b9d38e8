"""The paper as a design method."""
