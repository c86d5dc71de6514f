"""Showing a page to the user."""

import os
import sys
import webbrowser


def show_in_browser(url: str) -> None:
    """Open `url`, unless there is no desktop: a text browser would take over the terminal."""
    if sys.platform == "darwin" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        webbrowser.open(url)
