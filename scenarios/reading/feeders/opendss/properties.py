"""Choose which of an object's properties reach the engine, and write each under its full name.

A property is passed on only if its type or its name is listed here as harmless. So one that a later engine adds
for a file, a library or an action is refused until it has been looked at.
"""

from collections.abc import Iterable, Iterator

from scenarios.reading.feeders.opendss import bounds, data_files
from scenarios.reading.feeders.opendss.arithmetic import evaluated
from scenarios.reading.feeders.opendss.files import Files
from scenarios.reading.feeders.opendss.notes import Kind, Notes
from scenarios.reading.feeders.opendss.objects import Object
from scenarios.reading.feeders.opendss.syntax import BadLine, Field, is_yes, split, written
from scenarios.reading.feeders.opendss.vocabulary import words

METERS = "meters"
"""Among the `needed`, it stands for all energy meters and sensors."""

_CLASSES = words(
    """LineCode LoadShape TShape PriceShape XYcurve GrowthShape TCC_Curve Spectrum WireData CNData TSData
    LineSpacing LineGeometry XfmrCode Line Vsource Isource VCCS Load Transformer RegControl Capacitor Reactor
    CapControl Fault Generator GenDispatcher Storage StorageController Relay Recloser Fuse SwtControl PVSystem
    UPFC UPFCControl IndMach012 GICsource AutoTrans InvControl ExpControl GICLine GICTransformer
    VSConverter"""
)
_ARRAY_TYPES = words("DoubleArray DoubleDArray DoubleVArray DoubleFArray IntegerArray StringList")
_TYPES = {
    *_ARRAY_TYPES,
    *words(
        """Double Integer Complex ComplexParts Enabled MakeLike BooleanAction Bus BusOnStructArray
        BusesOnStructArray ComplexPartSymMatrix DoubleSymMatrix DoubleOnArray DoubleOnStructArray
        DoubleArrayOnStructArray IntegerOnStructArray DSSObjectReference DSSObjectReferenceArray MappedIntEnum
        MappedStringEnum MappedStringEnumArray MappedStringEnumOnStructArray MappedStringEnumArrayOnStructArray"""
    ),
}
_NAMES = words(
    """Balanced Cogen DOC_P1Blocking DistReverse ForceOn InverseTime LimitCurrent LocalOnly Lock PFPriority
    Parallel PreferQ RMSMode Reduce RevNeutral Reversible Sub Switch Temporary UseActual UseFuel
    VarFollowInverter VoltOverride WattPriority XRConst Bank SubName VBus Bus Variable"""
)
_WITHOUT_EFFECT = words(
    """EventLog MemoryMapping UserData ShaftData DynaData DynamicEq DynOut SafeMode WdgCurrents %Idlingkvar
    VV_RefReactivePower Losses LineLosses XfmrLosses SeqLosses 3PhaseLosses VBaseLosses PhaseVoltageReport"""
)
_LIBRARIES = ("UserModel", "ShaftModel", "DynaDLL")
_USER_WRITTEN_MODEL = {"Generator": 6, "PVSystem": 3, "Storage": 3}
_FILE_COLUMNS = {"XYcurve": ["XArray", "YArray"], "GrowthShape": ["Year", "Mult"], "LoadShape": ["Mult"]}


class Properties:
    def __init__(self, files: Files, notes: Notes, needed: frozenset[str]) -> None:
        self.needed = set(needed)
        """The load shapes, by key, and the meters that have turned out to bear on a snapshot. Few ever do."""
        self._files, self._notes, self._kept = files, notes, needed

    def is_kept(self, target: Object) -> bool:
        """Whether the engine needs the object at all."""
        if target.of.name in ("EnergyMeter", "Sensor"):
            return METERS in self._kept
        if target.of.name not in (*_CLASSES, "Monitor", "DynamicExp"):
            raise BadLine(f"gridswap does not read {target.of.name} objects")
        return target.of.name in _CLASSES

    def written(self, target: Object, fields: Iterable[Field]) -> list[str]:
        """Of fields with full names, write those that bear on a snapshot, with data from files put in."""
        return [
            f"{name}={written(value, enclosed)}"
            for field in fields
            for name, value, enclosed in self._passed(target, field)
        ]

    def _passed(self, target: Object, field: Field) -> Iterator[Field]:
        of, name, kind = target.of.name, field.name, target.of.types[field.name]
        if of == "LoadShape" and name == "UseActual" and is_yes(field.value):
            self.needed.add(target.key)  # A load that is given such a shape takes the shape's peak as its power.
        if name == "ControlSignal" or (name == "Like" and target.key in self._kept):
            self.needed.add(f"loadshape.{field.value.lower()}")
        if of == "LoadShape" and name == "Like" and f"loadshape.{field.value.lower()}" in self.needed:
            self.needed.add(target.key)

        if kind == "StringEnumAction" and of != "Fuse":
            if target.key in self._kept and field.value[0].lower() == "n":
                yield Field(name, "Normalize")
            elif of == "EnergyMeter" and field.value[0].lower() in "ar":
                raise BadLine("an energy meter's Action would allocate or reduce; save the circuit after it")
            elif field.value[0].lower() in "dsz":
                self._notes.count(Kind.PROPERTY, f"{of} Action")
        elif name in _LIBRARIES or name == "DebugTrace":
            if of == "CapControl" and field.value.lower() != "none":
                raise BadLine(f"{target} is run by a library (UserModel), and gridswap loads none")
            if name in _LIBRARIES or is_yes(field.value):
                self._notes.count(Kind.PROPERTY, name)
        elif name in _WITHOUT_EFFECT or not self._has_data(target):
            pass
        elif kind == "File" and of in _FILE_COLUMNS:
            yield from self._from_columns(target, field)
        elif name == "Points":
            yield from self._from_pairs(target, field.value)
        elif kind in _ARRAY_TYPES and "=" in field.value:
            entries = data_files.array(self._files, field.value, _points(target), of_names=kind == "StringList")
            yield from _arrays(target, [name], [entries])
        elif kind in _TYPES or name in _NAMES or (of, name) == ("Fuse", "Action"):
            yield _checked(target, field)
        else:
            raise BadLine(f"gridswap does not read the {of} property {name}")

    def _has_data(self, target: Object) -> bool:
        """Shapes over time and spectra exist for those who name them, but are left empty."""
        if target.of.name in ("LoadShape", "TShape", "PriceShape", "Spectrum"):
            return target.key in self._kept
        return self.is_kept(target)

    def _from_pairs(self, target: Object, value: str) -> Iterator[Field]:
        """Give a curve's `Points` as two arrays, since the engine crashes on that property."""
        most = (points := _points(target)) and 2 * points
        if "=" in value:
            entries = data_files.array(self._files, value, most, of_names=False)
        else:
            entries = [repr(evaluated(entry)) for entry in split(value)][:most]
        if len(entries) % 2:
            raise BadLine("Points needs an x and a y for each point")
        return _arrays(target, _FILE_COLUMNS["XYcurve"], [entries[::2], entries[1::2]])

    def _from_columns(self, target: Object, field: Field) -> Iterator[Field]:
        uneven = "Interval" in target.given and evaluated(target.given["Interval"]) == 0
        names = ["Hour"] * uneven + _FILE_COLUMNS[target.of.name]
        names += ["QMult"] * (field.name == "PQCSVFile")
        columns = data_files.columns(self._files, field.name.lower(), field.value, len(names), _points(target))
        return _arrays(target, names, columns)


def _points(target: Object) -> int | None:
    """The length that a curve or shape was said to have."""
    return target.count("NPts", 0) or None


def _arrays(target: Object, names: list[str], columns: list[list[str]]) -> Iterator[Field]:
    if "NPts" in target.of.types and len(columns[0]) != _points(target):
        yield _checked(target, Field("NPts", str(len(columns[0]))))
    for name, entries in zip(names, columns, strict=True):
        yield _checked(target, Field(name, " ".join(map(written, entries)), True))


def _checked(target: Object, field: Field) -> Field:
    bounds.check_value(target, field)
    code = _USER_WRITTEN_MODEL.get(target.of.name)
    if code and field.name == "Model" and round(evaluated(field)) == code:
        raise BadLine(f"{target} is modelled by a library (Model={code}), and gridswap loads none")
    target.given[field.name] = field
    return field
