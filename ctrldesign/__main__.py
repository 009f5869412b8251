"""Lets `python -m ctrldesign` stand for the command."""

from ctrldesign.cli import main

raise SystemExit(main())
