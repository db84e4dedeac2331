"""The door: users' data is checked and turned into float arrays here, once."""
