"""Terminal tables, figures and the HTML page, from a cube alone."""
