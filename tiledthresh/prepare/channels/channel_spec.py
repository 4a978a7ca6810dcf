"""`--channel` and `--where`: from a text to the channels that it names."""

from dataclasses import replace

from tiledthresh.errors import UsageError, unknown
from tiledthresh.expressions.parser import parse
from tiledthresh.expressions.tokens import ExpressionError
from tiledthresh.prepare.channels.expression import Condition, Expression, function_of_bands
from tiledthresh.prepare.channels.formulas import Channel, Computed
from tiledthresh.prepare.channels.lookup import channels_named, find_band, plain
from tiledthresh.prepare.channels.names import NamedImage, Names
from tiledthresh.prepare.channels.radar import co_polarised_bands
from tiledthresh.prepare.channels.scope import Scope
from tiledthresh.prepare.channels.stains import stain_vectors

_SHORT_FORMS = {"nd:": "nd:A,B", "db:": "db:A"}


def choose(spec: str | int | None, names: Names) -> tuple[Channel, ...]:
    """Return the channels that `--channel` asks for. By default a colour image is grey, and any other has all bands."""
    source, text = names.source, "" if spec is None else str(spec).strip()
    if names.stains is not None:
        stain_vectors(names.stains)  # a mistake in it is an error even if no channel uses it
    if text not in names.inputs and (channels := channels_named(text, source, names.stains)):
        return channels
    if text.lower() == "water-index":
        return _water_index(source) or choose(None, names)
    if text.lower() in ("co-polarised", "co-polarized"):
        return tuple(plain(band, source) for band in co_polarised_bands(source.bands)) or choose(None, names)
    if form := _SHORT_FORMS.get(text[:3].lower()):
        parts = text[3:].split(",") if "," in form else [text[3:]]
        if len(parts) != len(form.split(",")):
            raise UsageError(f"--channel {text}: write it as {form}")
        return (function_of_bands(text, form[:2], [_band(part.strip(), source) for part in parts]),)
    if text.lstrip("-").isdecimal():
        raise _no_band(text, source)
    expression = _parsed(text, names, "--channel", as_condition=False)
    if len(expression.program) > 1:
        return (expression,)
    alone = expression.operands[0].channel  # such as `pre.nir`, which is then what `nir` is for the source
    return (alone if isinstance(alone, Computed) else replace(alone, name=text),)


def choose_condition(text: str, names: Names, flag: str = "--where") -> Condition:
    """Return the condition that a text states. `flag` is the option that it came from, for messages."""
    condition = _parsed(text.strip(), names, flag, as_condition=True)
    assert isinstance(condition, Condition)
    return condition


def _parsed(text: str, names: Names, flag: str, as_condition: bool) -> Expression:
    scope = Scope(names)
    try:
        program, is_condition = parse(text, scope.resolve, as_condition)
    except ExpressionError as error:
        raise UsageError(f"{flag}: {error.shown_in(text)}") from None
    return (Condition if is_condition else Expression).of(text, program, scope.operands)


def _water_index(source: NamedImage) -> tuple[Channel, ...]:
    """Return the best water index, or nothing if the image lacks its bands and so is taken to be an index already."""
    infrared = next((name for name in ("swir16", "nir") if find_band(name, source.bands) is not None), None)
    if infrared is None or find_band("green", source.bands) is None:
        return ()
    return (function_of_bands(f"nd:green,{infrared}", "water", [_band("green", source), _band(infrared, source)]),)


def _band(text: str, source: NamedImage) -> int:
    if (band := find_band(text, source.bands)) is None:
        raise _no_band(text, source)
    return source.first + band


def _no_band(text: str, source: NamedImage) -> UsageError:
    names = source.bands.names
    if text.lstrip("-").isdecimal():
        return UsageError(f"{source.name} has no channel {text}; its channels are numbered 0 to {len(names) - 1}")
    known = [*filter(None, names), *source.bands.aliases] or map(str, range(len(names)))
    return UsageError(f"{source.name}: {unknown('channel', text, known)}")
