"""`continuation`: steady states followed over one parameter, and their boundaries over two."""
