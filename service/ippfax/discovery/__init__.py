"""DNS-SD announcements of the queues."""
