"""Star fields: they align on their stars, their sky changes, and nothing in them moves but intruders."""
