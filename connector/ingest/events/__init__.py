"""The events that Offramp consumes, and how bytes are decoded into them."""
