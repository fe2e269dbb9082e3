"""The importers read other tools' recordings. `opening.open_source` chooses among them."""
