name: seedscv
display_name: seedscv
categories: [Annotation, Segmentation]
contributions:
  commands:
    - id: seedscv.widget
      title: Superpixels and strokes
      python_name: seedscv._app.napari.widget:SuperpixelWidget
  widgets:
    - command: seedscv.widget
      display_name: Superpixels and strokes
