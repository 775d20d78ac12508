"""The loop on recorded or generated events: replay and the demo."""
