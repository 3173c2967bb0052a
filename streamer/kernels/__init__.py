"""Arrays in, arrays out. Nothing here knows of settings, sockets or logs."""
