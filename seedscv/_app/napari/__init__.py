"""The napari plugin: superpixels of an image layer, and classes that follow painted strokes.

`widget` holds the controls, and `chooser` those that select the image. Each image layer gets an
`editor`, which computes on the thread of `task_queue` and shows the results through `layers`.
`source` says which layers and axes make up the images, and `subject` calls the library on one of
them. `classification` fits one classifier to all the strokes, and applies it to all the images.

napari finds the plugin through napari.yaml, and imports none of it until the user opens it.
"""
