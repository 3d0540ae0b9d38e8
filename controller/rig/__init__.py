"""The rig file, and the array that it describes."""
