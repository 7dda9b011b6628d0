"""Jobs: their life cycle, their store and their delivery. `spooler.Spooler` is the way in."""
