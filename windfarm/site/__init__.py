"""What a study is about: the farm, its turbines and its wind. Nothing here reads a user's file."""
