"""Work on stored samples: importing, exporting, inspecting, repairing and calibrating from them."""
