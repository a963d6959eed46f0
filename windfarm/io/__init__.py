"""Every reader of a user's file, behind the table in ``formats``."""
