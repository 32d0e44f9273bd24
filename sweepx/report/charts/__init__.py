"""The kinds of figure that the page's sections are made of. All of them import matplotlib."""
