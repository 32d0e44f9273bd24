"""The terminal summary, the HTML page with its figures, and exports, from a cube alone."""
