"""What keeps a record from giving a good model, in words."""
