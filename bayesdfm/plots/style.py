"""What the figures share."""

from matplotlib import font_manager
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure as Figure
from matplotlib.text import Text

from bayesdfm.errors import as_text

BLUE, ORANGE, GREY = "#1f5fa8", "#d1621a", "#d9d9d9"
COLOURS = (BLUE, ORANGE, "#2e8b57", "#8e4fa8", "#b8960c", "#17a2b8", "#a83250", "#555555")
FACTOR_UNITS, DATA_UNITS = "Standardised units", "Units of the data"


def plain(text: object) -> str:
    """Keep a name from being read as a formula."""
    return as_text(text).replace("$", r"\$")


def tint(strength: float) -> tuple[float, float, float]:
    """Return a colour between white, at zero, and blue."""
    red, green, blue = (1 - strength * (1 - x) for x in to_rgb(BLUE))
    return red, green, blue


def add_fonts(figure: Figure) -> None:
    """Fall back on installed fonts for scripts that the default one lacks."""
    texts = [x for x in figure.findobj(Text) if max(x.get_text(), default="") > "\u052f"]
    if not texts:
        return
    wanted = {ord(letter) for text in texts for letter in text.get_text() if letter.isprintable()}
    default = font_manager.findfont(font_manager.FontProperties())
    families: list[str] = []
    wanted -= font_manager.get_font(default).get_charmap().keys()
    for font in font_manager.fontManager.ttflist:
        if not wanted:
            break
        if "Last Resort" not in font.name and (
            has := wanted & font_manager.get_font(font.fname).get_charmap().keys()
        ):
            wanted, families = wanted - has, [*families, font.name]
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
