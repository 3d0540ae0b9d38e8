"""Judging the codes of someone else's controller. See docs/own-controller.md."""
