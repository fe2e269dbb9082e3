"""This package imports, exports, inspects and repairs stored samples, and calibrates from them."""
