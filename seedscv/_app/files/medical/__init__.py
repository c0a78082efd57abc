"""Scans of patients, through nibabel and SimpleITK."""
