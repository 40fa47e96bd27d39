"""A policy in the forms that other systems take."""

from .exporting import FORMATS, Export, export

__all__ = ["FORMATS", "Export", "export"]
