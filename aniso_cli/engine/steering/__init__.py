"""Image -> steering field: a small matrix M per pixel or cell, whose rows are edge directions.

Fields are float32 with the pixels last; M is (2, 2, rows, columns). Angles are radians here.
Gradients are (components, rows, columns), and all components share one field.
"""
