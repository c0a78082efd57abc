"""The napari plugin. napari finds it by napari.yaml, and imports nothing until it is opened."""
