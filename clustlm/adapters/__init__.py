"""Models behind other libraries' interfaces. Each module imports only its own library."""
