"""The console: pages that are rendered from the stored graph, and forms that give commands."""
