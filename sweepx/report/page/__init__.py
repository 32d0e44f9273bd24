"""The HTML page: `build.py` decides what it says, and `html.py` renders that."""
