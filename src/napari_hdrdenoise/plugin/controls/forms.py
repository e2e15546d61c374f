"""Groups of controls, and a function's keywords as one."""

from collections.abc import Callable, Mapping
from inspect import getdoc, signature
from math import isfinite
from typing import Annotated, Any, get_args, get_origin

import docstring_parser
from magicgui.widgets import Container, Widget, create_widget
from qtpy.QtWidgets import QLabel

from ...core.errors import InputError
from ...core.tonemap import OPERATORS
from ...core.types.option import Option, options_of
from .fields import Choice, Number, described

_LABEL_WIDTH = 88
_LARGEST_WHOLE = 9999


class Hint(dict[str, Any]):
    """magicgui's options for one control, or its `tip` or `span`."""


class Form(Container):
    """Labelled controls, or further forms, whose controls count as its own: `form.strength.value = 2`."""

    def __init__(self, *controls: Widget, labels: bool = True) -> None:
        super().__init__(widgets=controls, labels=labels)
        self.margins = (0, 0, 0, 0)
        for label in self.native.findChildren(QLabel) if labels else ():
            label.setMinimumWidth(_LABEL_WIDTH)  # so that forms above each other line up

    def controls(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for part in self:
            if isinstance(part, Form):
                found |= part.controls()
            elif part.name and not part.gui_only:
                found[part.name] = part
        return found

    def __getattr__(self, name: str) -> Any:
        controls = {} if name.startswith("_") else self.controls()
        return controls[name] if name in controls else super().__getattr__(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.controls()]

    def asdict(self) -> dict[str, Any]:
        return {name: control.value for name, control in self.controls().items()}

    def update(self, mapping: Any = (), **values: Any) -> None:
        """Set controls in the order in which they stand, since one may decide what the next ones offer."""
        values = dict(mapping, **values)
        while values:
            controls = self.controls()
            if (name := next((name for name in controls if name in values), None)) is None:
                raise InputError(f"There is no control {next(iter(values))!r}, only {', '.join(controls)}.")
            controls[name].value = values.pop(name)

    def values(self) -> dict[str, Any]:
        """Keywords for a call: all that are not empty or automatic."""
        for control in self.controls().values():
            if isinstance(control, Number) and isinstance(text := control.value, str):
                raise InputError(f"{control.label} must be a number such as 2, or empty, not {text!r}.")
        return {name: value for name, value in self.asdict().items() if value not in (None, "")}

    def show_automatic(self, chosen: Mapping[str, Any]) -> None:
        for name, control in self.controls().items():
            if isinstance(control, Number):
                control.show_automatic(chosen.get(name))


def form_for(function: Callable[..., Any], **hints: Any) -> Form:
    return Form(*controls_for(function, **hints).values())


def controls_for(function: Callable[..., Any], **hints: Any) -> dict[str, Widget]:
    """A control for each keyword-only number, text or switch: with its default, and with what its `Option`
    or else the docstring says.

    A hint adds what those do not say: an `Option`, the choices, or a `Hint`. It gives any
    other parameter a control too. None leaves one out.
    """
    documented = docstring_parser.parse(getdoc(function) or "").params
    tips = {name.strip(): each.description or "" for each in documented for name in each.arg_name.split(",")}
    hints, controls = options_of(function) | hints, {}
    for name, parameter in signature(function).parameters.items():
        kind, hint = parameter.annotation, hints.get(name, Hint())
        kind = get_args(kind)[0] if get_origin(kind) is Annotated else kind
        plain = set(get_args(kind) or [kind]) <= {bool, int, float, str, type(None)}
        if hint is not None and (name in hints or (plain and parameter.kind is parameter.KEYWORD_ONLY)):
            default = None if parameter.default is parameter.empty else parameter.default
            tip = " ".join(tips.get(name, "").replace("`", "").split())
            controls[name] = control_for(name, kind, default, **{"tip": tip, **_as_options(hint)})
    return controls


def control_for(name: str, kind: Any, default: Any, tip: str, span: Any = None, **options: Any) -> Widget:
    options = described(name, tip) | options
    if "choices" in options:
        return Choice(value=default, nullable=default is None, **options)
    if kind in (float, float | None, int | None):
        span = span if span and isfinite(span[1]) else None
        return Number(default, span, int if kind == int | None else float, **options)
    if span is not None:
        options |= {"min": span[0], "max": min(span[1], _LARGEST_WHOLE)}
    value = "" if default is None else default
    return create_widget(value, type(value), widget_type=options.pop("widget_type", None), options=options)


def _as_options(hint: Any) -> dict[str, Any]:
    if isinstance(hint, Option):
        return {"tip": hint.help} | ({"choices": hint.choices} if hint.choices else {"span": hint.span})
    return hint if isinstance(hint, Hint) else {"choices": list(hint)}


class OperatorForm(Form):
    """The options of the tone-mapping operator that a control names. Each operator keeps its values."""

    def __init__(self, operator: Choice) -> None:
        super().__init__(labels=False)
        self._operator = operator
        self._forms: dict[str, Form] = {}
        operator.changed.connect(self._on_operator)
        self._on_operator(operator.value)

    def controls(self) -> dict[str, Any]:
        form = self._forms.get(self._operator.value)
        return {} if form is None else form.controls()

    def _on_operator(self, chosen: str) -> None:
        if chosen in OPERATORS and chosen not in self._forms:
            self._forms[chosen] = form_for(OPERATORS[chosen])
            self.append(self._forms[chosen])
        for name, form in self._forms.items():
            form.visible = name == chosen
