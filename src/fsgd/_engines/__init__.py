"""The engines hold the chains' state and call the core."""
