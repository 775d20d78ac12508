"""Flags made from the declarations of settings."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from typer import Option

from offramp.engine.policy.declaration import Setting, declared
from offramp.engine.policy.kinds import SWITCH

_Group = TypeVar("_Group", bound=type)


def _flag(setting: Setting) -> Any:
    """The annotation of a parameter for this setting, whose default must be None.

    The value arrives as text. It is checked where variables and `offramp.toml` are.
    """
    shown: dict[str, Any] = {
        "help": setting.help.replace("`", ""),
        "rich_help_panel": setting.section,
    }
    if setting.kind is SWITCH:
        names = f"{setting.flag}/{setting.opposite or '--no-' + setting.flag[2:]}"
        return Annotated[bool | None, Option(names, show_default=False, **shown)]
    default = f"{setting.default:g}" if isinstance(setting.default, float) else setting.default
    option = Option(
        setting.flag,
        metavar=setting.kind.metavar,
        show_default=str(default) if default else False,
        **shown,
    )
    return Annotated[str | None, option]


def flags_of(owner: type, *chosen: str) -> Callable[[_Group], _Group]:
    """Give a class a field for each setting of `owner`, or for the `chosen` names and sections.

    Put it below `@dataclass`. A command then takes the class as one parameter.
    """

    def add_fields(group: _Group) -> _Group:
        for name, setting in declared(owner).items():
            if not chosen or name in chosen or setting.section in chosen:
                group.__annotations__[name] = _flag(setting)
                setattr(group, name, None)
        return group

    return add_fields
