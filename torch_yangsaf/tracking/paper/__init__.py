"""The tracker as published."""
