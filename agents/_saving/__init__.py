"""The file of a saved agent. Nothing outside this package knows what old releases did."""
