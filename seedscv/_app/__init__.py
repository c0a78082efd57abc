"""The application on top of the library: the command, file formats, evaluation and the plugin.

The library never imports this package, so a reader of the algorithms can skip it.
"""
