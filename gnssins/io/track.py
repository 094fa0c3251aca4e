"""Tracks for map viewers, as KML and GeoJSON."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.files import replacing

_Point = tuple[float, float, float]  # longitude, latitude, height: the order of both formats

_KML_COLOURS = ("ffb4771f", "ff0e7fff", "ff2ca02c", "ff2827d6", "ffbd6794")  # opacity, b, g, r
_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# Viewers render these two as HTML even after XML has unescaped them.
_LOOKALIKES = str.maketrans("<>", "\u2039\u203a")


def write_geojson(path: Path, title: str, tracks: Mapping[str, Floats]) -> None:
    """Write one feature for each named track.

    A track has shape (3, n): latitude and longitude in degrees, and height above the ellipsoid.
    Its line breaks at a column of NaN, and at the date line.
    """
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "MultiLineString", "coordinates": _lines(track)},
        }
        for name, track in tracks.items()
    ]
    collection = {"type": "FeatureCollection", "name": title, "features": features}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(collection, allow_nan=False) + "\n", encoding="utf-8")


def write_kml(path: Path, title: str, tracks: Mapping[str, Floats]) -> None:
    """Write the tracks that ``write_geojson`` takes as placemarks.

    They are drawn on the ground: KML's heights are above sea level, which needs a geoid.
    """
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _child(root, "Document")
    _child(document, "name", title)
    for number, (name, track) in enumerate(tracks.items()):
        placemark = _child(document, "Placemark")
        _child(placemark, "name", name)
        style = _child(_child(placemark, "Style"), "LineStyle")
        _child(style, "color", _KML_COLOURS[number % len(_KML_COLOURS)])
        _child(style, "width", "3")
        geometry = _child(placemark, "MultiGeometry")
        for line in _lines(track):
            string = _child(geometry, "LineString")
            _child(string, "tessellate", "1")
            _child(string, "coordinates", " ".join(f"{x:.8f},{y:.8f},{z:.3f}" for x, y, z in line))
    ElementTree.indent(root)
    with replacing(path) as scratch:
        ElementTree.ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)


def _child(parent: ElementTree.Element, tag: str, text: str = "") -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag)
    element.text = _NOT_XML.sub("\ufffd", text).translate(_LOOKALIKES)
    return element


def _lines(track: Floats) -> list[list[_Point]]:
    latitude_deg, longitude_deg, height_m = np.asarray(track, float)
    wrapped_deg = (longitude_deg + 180) % 360 - 180
    points = np.column_stack([wrapped_deg.round(8), latitude_deg.round(8), height_m.round(3)])
    lines: list[list[_Point]] = [[]]
    for x, y, z in points.tolist():
        if not math.isfinite(x + y + z):
            lines.append([])
            continue
        if lines[-1] and abs(x - lines[-1][-1][0]) > 180:
            last_x, last_y, last_z = lines[-1][-1]
            edge = math.copysign(180, last_x)
            share = (edge - last_x) / (x + 2 * edge - last_x or 1)
            crossing = (last_y + share * (y - last_y), last_z + share * (z - last_z))
            lines[-1].append((edge, *crossing))
            lines.append([(-edge, *crossing)])
        lines[-1].append((x, y, z))
    return [line * 2 if len(line) == 1 else line for line in lines if line]  # a line needs two
