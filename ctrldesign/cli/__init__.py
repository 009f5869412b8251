"""The `ctrldesign` command. Commands import the library when they run, so that help is instant."""

from ctrldesign.cli.app import main

__all__ = ["main"]
