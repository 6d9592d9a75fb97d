"""Labels in any script, in a matplotlib figure."""

import contextlib
import warnings
from typing import Any


def fit_fonts(figure: Any) -> None:
    """Give the figure's texts installed fonts that have their characters. Call it before saving.

    What no font has is written as an escape, with one warning, so that labels still differ.
    """
    from matplotlib import font_manager
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    families: list[str] = []
    file: Any
    for file in [font_manager.findfont(text.get_fontproperties()) for text in texts[:1]]:
        missing -= _letters_of(font_manager.get_font(file), missing)
    own = [font_manager.findfont("DejaVu Sans")]
    for file in own + sorted(font_manager.findSystemFonts()) if missing else ():
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # a font that cannot be used
            font = font_manager.get_font(file)
            if (found := _letters_of(font, missing)) and "last" not in font.family_name.lower():
                font_manager.fontManager.addfont(file)  # it may be newer than matplotlib's cache
                families.append(font.family_name)
                missing -= found
    escapes = {ord(letter): ascii(letter)[1:-1] for letter in missing}
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
        text.set_text(text.get_text().translate(escapes))
    if missing:
        warnings.warn(
            f"No installed font has {''.join(sorted(missing))[:20]}, so the plot shows their "
            "codes. Install a font for that script, such as Noto Sans CJK, or use other labels.",
            stacklevel=2,
        )


def _letters_of(font: Any, letters: set[str]) -> set[str]:
    return {letter for letter in letters if font.get_char_index(ord(letter))}
