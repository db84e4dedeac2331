"""The experiments of Liu, Shang and Yang. Run `python -m studies.paper --help`."""
