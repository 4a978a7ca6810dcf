"""Resolving the names in an expression to bands and channels of the source and of the `--with` images."""

from difflib import get_close_matches

from tiledthresh.errors import UsageError
from tiledthresh.expressions.parser import FUNCTIONS, Reference, Resolved
from tiledthresh.expressions.tokens import ExpressionError, Token
from tiledthresh.prepare.channels.formulas import Channel, Operand
from tiledthresh.prepare.channels.lookup import NAMED, band_named, channels_named, colour_bands, plain
from tiledthresh.prepare.channels.names import NamedImage, Names

_SOURCE = "band"  # stands for the source in `band[0]`
_MOST_LISTED = 40  # names of one image in a message


class Scope:
    """Resolves the names of one expression, and collects them as its `operands`."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.operands: list[Operand] = []

    def resolve(self, reference: Reference) -> Resolved:
        name, member = reference
        source, given = self.names.source, self.names.inputs.get(name.text)
        if given and hides_a_name(name.text, source):
            problem = (
                f"'{name.text}' is both a --with image and a channel of {source.name}; give the image another name"
            )
            raise ExpressionError(problem, name.at)
        image = given or source
        if member is None:
            is_image = given or (name.text == _SOURCE and band_named(_SOURCE, source.bands) is None)
            channel = self._only_band(name, image) if is_image else self._named(name, source, _SOURCE)
        elif not given and name.text != _SOURCE:
            images = ", ".join([f"{_SOURCE} (the source)", *self.names.inputs])
            advice = _suggestion(name.text, {each: each for each in (_SOURCE, *self.names.inputs)})
            problem = f"unknown image '{name.text}';{advice} choose from {images}, or pass --with {name.text}=SRC"
            raise ExpressionError(problem, name.at)
        else:
            channel = (self._named if member.kind == "name" else self._indexed)(member, image, name.text)
        known = [operand.channel for operand in self.operands]
        if channel not in known:
            known.append(channel)
            self.operands.append(Operand(channel, image.bands.dtype))
        return Resolved(known.index(channel), may_be_condition=bool(given) and member is None)

    def _only_band(self, name: Token, image: NamedImage) -> Channel:
        if len(shown := image.bands.shown) != 1:
            problem = f"'{name.text}' has {len(shown)} bands; choose from {_listed(_spellings(image, name.text))}"
            raise ExpressionError(problem, name.at)
        return plain(shown[0], image)

    def _named(self, name: Token, image: NamedImage, prefix: str) -> Channel:
        """Return the band or the computed channel that a word stands for."""
        try:
            channels = channels_named(name.text, image, self.names.stains)
        except UsageError as error:
            raise ExpressionError(str(error), name.at) from None
        if len(channels) != 1:
            raise self._unknown(name.text, name.at, image, prefix)
        return channels[0]

    def _indexed(self, index: Token, image: NamedImage, prefix: str) -> Channel:
        """Return the band that a number or a quoted name in square brackets stands for."""
        if index.kind == "text":
            if (band := band_named(index.text[1:-1], image.bands)) is None:
                raise self._unknown(index.text[1:-1], index.at, image, prefix)
        elif (band := int(index.text)) >= (count := len(image.bands.names)):
            problem = f"{image.name} has no channel {band}; its channels are numbered 0 to {count - 1}"
            raise ExpressionError(problem, index.at)
        return plain(band, image)

    def _unknown(self, text: str, at: int, image: NamedImage, prefix: str) -> ExpressionError:
        if text.lower() in FUNCTIONS:
            return ExpressionError(f"{text} is a function; write it as {FUNCTIONS[text.lower()]}", at)
        spellings = _spellings(image, prefix)
        lists = [_listed(spellings)]
        if prefix == _SOURCE:
            for name, other in self.names.inputs.items():
                own = {name: name} if len(other.bands.shown) == 1 else _spellings(other, name)
                spellings = {name: name} | own | spellings
                lists.append(_listed(own))
        advice = _suggestion(text, spellings)
        return ExpressionError(f"unknown channel '{text}' of {image.name};{advice} choose from {', '.join(lists)}", at)


def hides_a_name(name: str, source: NamedImage) -> bool:
    """Whether the name of a `--with` image is also that of a band or of a computed channel of the source."""
    return band_named(name, source.bands) is not None or (name in NAMED and colour_bands(source.bands) is not None)


def _spellings(image: NamedImage, prefix: str) -> dict[str, str]:
    """Return how each of an image's bands and computed channels is written in an expression, by its name."""
    bands, dotted = image.bands, "" if prefix == _SOURCE else f"{prefix}."
    names = [*filter(None, bands.names), *bands.aliases, *(NAMED if colour_bands(bands) else ())]
    named = {name: dotted + name if name.isidentifier() else f'{prefix}["{name}"]' for name in names}
    numbered = [f"{prefix}[{band}]" for band, name in enumerate(bands.names) if not name]
    return {each: each for each in numbered} | named


def _listed(spellings: dict[str, str]) -> str:
    every = list(spellings.values())
    more = f" and {len(every) - _MOST_LISTED} more" if len(every) > _MOST_LISTED else ""
    return ", ".join(every[:_MOST_LISTED]) + more


def _suggestion(text: str, spellings: dict[str, str]) -> str:
    folded = {name.casefold(): spelling for name, spelling in spellings.items()}
    nearest = get_close_matches(text.casefold(), folded, n=1)
    return f" did you mean '{folded[nearest[0]]}'? Otherwise" if nearest else ""
