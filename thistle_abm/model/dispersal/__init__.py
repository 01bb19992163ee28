"""How far seeds fly."""
