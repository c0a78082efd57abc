"""The napari plugin: superpixels of an image layer, and classes that follow painted strokes.

`widget` holds the controls, and gives each image layer an `editor`. The editor computes through
`subject`, on the thread of `task_queue`, and shows the results through `layers`.

napari finds the plugin through napari.yaml, and imports none of it until the user opens it.
"""
