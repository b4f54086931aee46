"""What a model is made from. Nothing here knows any one model."""
