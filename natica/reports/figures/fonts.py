"""Finding fonts for users' names, which may be in any script."""

from functools import cache

_USUAL_FONT = "DejaVu Sans"


@cache
def fonts_for(text: str) -> list[str] | None:
    """The usual font, and others for the characters that it lacks. None if no font has one."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

    # A font of last resort has a box for every character.
    installed = {font.name for font in fontManager.ttflist if "Resort" not in font.name}
    lacking, families = set(map(ord, text)), []
    for family in (_USUAL_FONT, *sorted(installed)):
        if (
            has := lacking
            & get_font(findfont(FontProperties(family=[family]))).get_charmap().keys()
        ):
            lacking -= has
            families.append(family)
        if not lacking:
            return families
    return None
