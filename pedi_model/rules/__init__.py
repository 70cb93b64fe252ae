"""The rules that turn atoms and constraints into terms. `reading` applies them to a problem."""
