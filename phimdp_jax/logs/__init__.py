"""Tables of logged steps, in and out."""
