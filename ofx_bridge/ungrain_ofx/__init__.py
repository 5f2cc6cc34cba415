"""The Python side of the OpenFX plug-in: its worker and its installer. Nothing here is public."""
