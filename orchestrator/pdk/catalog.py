"""The open PDKs, by the names that their folders and files have in each layout."""

import re
from dataclasses import dataclass

from orchestrator.errors import InputError, nearest_or_all


@dataclass(frozen=True, slots=True)
class Pdk:
    """A PDK, or a set of benchmark circuits that is kept beside them."""

    name: str
    folders: tuple[str, ...]
    """What it may be called under a PDK root: open_pdks' names, the usual first; ours is last."""
    inside: tuple[str, ...]
    """Globs for the folders below that one which hold the models."""
    main_file: str
    """A glob for a file that every copy has."""
    signs: str
    """A pattern that is found in a path only if that leads into this PDK."""

    @property
    def own_folder(self) -> str:
        return self.folders[-1]


SKY130 = Pdk(
    "sky130",
    folders=("sky130A", "sky130B", "sky130"),
    inside=(
        *("libs.tech/combined", "libs.tech/ngspice", "libs.ref/*/spice"),
        *("combined_models", "cells/*"),
    ),
    main_file="sky130.lib.spice",
    signs=r"sky130|skywater",
)
GF180 = Pdk(
    "gf180",
    folders=("gf180mcuD", "gf180mcuC", "gf180mcuB", "gf180mcuA", "gf180"),
    inside=("libs.tech/ngspice", "libs.ref/*/spice", ""),
    main_file="sm141064.*spice",
    signs=r"gf180|180mcu|\b(design\.ngspice|(sm141064\w*|smbb000149)\.(ng)?spice)$",
)
IHP = Pdk(
    "ihp",
    folders=("ihp-sg13g2",),
    inside=("libs.tech/ngspice/models", "libs.tech/ngspice/osdi", "libs.ref/*/spice"),
    main_file="cornerMOSlv.lib",
    signs=r"sg13g2|\b(corner(mos[lh]v|res|cap|hbt|dio)\.lib|(psp103\w*|r3_cmc|mosvar)\.osdi)$"
    r"|libs\.tech/ngspice/models/diodes\.lib$",
)
ISCAS85 = Pdk("iscas85", folders=("iscas85",), inside=("",), main_file="c432.*", signs="iscas85")

PDKS = {pdk.name: pdk for pdk in (SKY130, GF180, IHP, ISCAS85)}


def pdk_named(name: str) -> Pdk:
    """By its name here, or by that of one of its folders."""
    for pdk in PDKS.values():
        if name.lower() in (pdk.name, *map(str.lower, pdk.folders)):
            return pdk
    raise InputError(f"unknown PDK '{name}'{nearest_or_all(name.lower(), PDKS)}")


def pdk_of(path: str) -> Pdk | None:
    """The PDK that a path from any machine leads into. The sign nearest its end decides."""
    ends = {
        sign.end(): pdk
        for pdk in PDKS.values()
        for sign in re.finditer(pdk.signs, path, re.IGNORECASE)
    }
    return ends[max(ends)] if ends else None
