"""IPP: the wire format, a client, and the printer endpoint."""
