"""From replica values to intervals and bands. Knows nothing of engines."""
